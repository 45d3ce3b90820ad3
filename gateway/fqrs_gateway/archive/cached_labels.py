"""Labels in Redis, where a service without an archive keeps them.

`fqrs:labels:ecg:<ecg_id>` is a hash of the format's `version`, the `result` and `evidence` frames, perhaps a
`retraction`, and JSON for each review: under `reader:<name>` or `user:<id>`, and under `earlier:…` once it is
replaced. `fqrs:labels:index` orders the ECGs by their first label. `fqrs:labels:bytes` is their size.
"""

from collections.abc import Callable, Mapping
from typing import Any, Final

from fqrs_gateway.archive.reviews import LabelledEcg, LabelsFullError, Review
from fqrs_shared.codec import CodecError, decode_result, encode_result
from fqrs_shared.store import Store, translated_errors

LABELS_VERSION: Final = 1
_REVIEWS: Final = b"reader:", b"user:", b"earlier:"
_INDEX: Final = Store.key("labels", "index")
_SIZE: Final = Store.key("labels", "bytes")

Change = Callable[[LabelledEcg | None], LabelledEcg | None]


class CachedLabels:
    def __init__(self, store: Store) -> None:
        self._redis = store.redis

    def get(self, ecg_id: str) -> LabelledEcg | None:
        with translated_errors():
            return _labelled(self._redis.hgetall(_key(ecg_id)))

    def change(self, ecg_id: str, change: Change, max_bytes: float) -> None:
        """Store what `change` makes of the ECG's labels, in one step. If that is None, nothing changes."""

        def write(transaction: Any) -> None:
            stored = transaction.hgetall(_key(ecg_id))
            if (after := change(before := _labelled(stored))) is None:
                return
            fields = _fields(after)
            growth = _size(fields) - _size(stored)
            # A reader can always put a label right.
            has_new_reader = len(after.reviews) > len(before.reviews if before else ())
            if has_new_reader and int(transaction.get(_SIZE) or 0) + growth > max_bytes:
                raise LabelsFullError
            transaction.multi()
            transaction.delete(_key(ecg_id)).hset(_key(ecg_id), mapping=fields).incrby(_SIZE, growth)
            transaction.zadd(_INDEX, {ecg_id: after.reviews[0].at}, nx=True)

        with translated_errors():
            self._redis.transaction(write, _key(ecg_id), _SIZE)

    def remove(self, ecg_id: str) -> bool:
        def delete(transaction: Any) -> None:
            size = _size(transaction.hgetall(_key(ecg_id)))
            transaction.multi()
            transaction.delete(_key(ecg_id)).zrem(_INDEX, ecg_id).decrby(_SIZE, size)

        with translated_errors():
            return bool(self._redis.transaction(delete, _key(ecg_id))[0])

    def index(self) -> dict[str, float]:
        """When each ECG was first labelled."""
        with translated_errors():
            return {ecg_id.decode(): at for ecg_id, at in self._redis.zrange(_INDEX, 0, -1, withscores=True)}

    def scored_since(self, since: float) -> dict[str, float]:
        """The labelled ECGs that have a result or a new version since then, and when."""
        with translated_errors():
            found = self._redis.zinter({Store.key("index", "all"): 1, _INDEX: 0}, withscores=True)
        return {ecg_id.decode(): float(at) for ecg_id, at in found if float(at) > since}

    def size_bytes(self) -> int:
        with translated_errors():
            return int(self._redis.get(_SIZE) or 0)


def _key(ecg_id: str) -> str:
    return Store.key("labels", "ecg", ecg_id)


def _labelled(fields: Mapping[bytes, bytes]) -> LabelledEcg | None:
    if not fields:
        return None
    if (version := int(fields[b"version"])) > LABELS_VERSION:
        raise CodecError(f"These labels have format {version}, from a later fqrs. Upgrade this one.")
    said = [Review.model_validate_json(text) for name, text in fields.items() if name.startswith(_REVIEWS)]
    retraction = decode_result(fields[b"retraction"]) if b"retraction" in fields else None
    return LabelledEcg.of(decode_result(fields[b"result"]), fields[b"evidence"], said, retraction)


def _fields(ecg: LabelledEcg) -> dict[bytes, bytes]:
    reviews = {f"earlier:{each.at!r}:{each.key}": each for each in ecg.earlier}
    reviews |= {each.key: each for each in ecg.reviews}
    return {
        b"version": str(LABELS_VERSION).encode(),
        b"result": encode_result(ecg.result),
        b"evidence": ecg.evidence_frame,
        **({b"retraction": encode_result(ecg.retraction)} if ecg.retraction else {}),
        **{name.encode(): review.model_dump_json().encode() for name, review in reviews.items()},
    }


def _size(fields: Mapping[bytes, bytes]) -> int:
    return sum(len(name) + len(value) for name, value in fields.items())
