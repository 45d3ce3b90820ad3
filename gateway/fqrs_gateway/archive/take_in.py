"""Copies what Redis holds and the archive lacks: all of it after an upgrade, and mostly nothing."""

import threading
from itertools import islice
from typing import TYPE_CHECKING, Final

from pydantic import ValidationError

from fqrs_gateway.archive.cached_labels import CachedLabels
from fqrs_gateway.archive.entries import Entry
from fqrs_shared.codec import CodecError, decode_result
from fqrs_shared.logs import get_logger
from fqrs_shared.store import Store, translated_errors
from fqrs_shared.store.archiving import UNANNOUNCED

if TYPE_CHECKING:
    from fqrs_gateway.archive.sql import Archive

log = get_logger(__name__)

_BATCH: Final = 100
_FIELDS: Final = "result", "scored_at", "transport", "cart", "announced"


def take_in(store: Store, archive: "Archive", stop: threading.Event) -> bool:
    """False if asked to stop first."""
    taken = 0
    with translated_errors():
        listed = store.redis.zscan_iter(Store.key("index", "all"), count=_BATCH)
        while page := {ecg_id.decode(): at for ecg_id, at in islice(listed, _BATCH)}:
            if stop.is_set():
                return False
            archived = archive.results.times(list(page))
            taken += _copy(store, archive, [name for name, at in page.items() if archived.get(name, 0) < at])
    labels = CachedLabels(store)
    for ecg_id in labels.index():
        try:
            archive.labels.add(labels.get(ecg_id))
        except (CodecError, ValidationError):
            log.warning("labels_not_archived", ecg_id=ecg_id)
    if taken:
        log.info("archive_took_in", results=taken)
    return True


def _copy(store: Store, archive: "Archive", ecg_ids: list[str]) -> int:
    pipeline = store.redis.pipeline(transaction=False)
    for ecg_id in ecg_ids:
        pipeline.hmget(Store.key("result", ecg_id), *_FIELDS).zscore(Store.key("index", "review"), ecg_id)
    replies, entries = pipeline.execute(), []
    for ecg_id, (frame, at, transport, cart, announced), review, traces in zip(
        ecg_ids, replies[::2], replies[1::2], store.archiving.traces(ecg_ids), strict=True
    ):
        if frame is None:
            continue
        if announced != b"1":
            # It stays in Redis alone, where lists must still find it.
            index = Store.key("index", UNANNOUNCED)
            if store.redis.zadd(index, {ecg_id: float(at)}, nx=True):
                store.redis.pexpire(index, round(store.settings.policy()["result_s"] * 1000))
            continue
        try:
            result = decode_result(frame)
        except (CodecError, ValidationError):
            log.warning("result_not_archived", ecg_id=ecg_id)
        else:
            where = transport.decode(), cart.decode()
            entries.append(Entry(result, frame, traces, float(at), *where, review is not None))
    archive.writer.write(entries)
    return len(entries)
