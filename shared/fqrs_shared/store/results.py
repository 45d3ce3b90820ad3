"""Stored results and their evidence, by id, by patient, by order and by need for review."""

import hashlib
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Final

from fqrs_shared.codec import decode_evidence, decode_result
from fqrs_shared.evidence import Evidence
from fqrs_shared.metadata import Metadata
from fqrs_shared.result import Result
from fqrs_shared.store.connection import Connection, key, text_fields, translated_errors

_POLL_S: Final = 0.03
_REVIEW: Final = "review"
UNIDENTIFIED: Final = "unidentified"


@dataclass(frozen=True)
class StoredResult:
    result: Result
    # Seconds since the epoch, by Redis's clock.
    scored_at: float
    transport: str
    cart: str
    announced: bool
    # A lead's call is `review`, and nobody has marked the result as reviewed.
    needs_review: bool
    has_evidence: bool


def index_names(result: Result) -> list[str]:
    """The lists in which a result can be found."""
    names = ["all", *search_indexes(result)]
    if any(lead.call == "review" for lead in result.fqrs.leads.values()):
        names.append(_REVIEW)
    if result.is_unidentified:
        names.append(UNIDENTIFIED)
    return names


def search_indexes(ecg: Result | Metadata) -> list[str]:
    order = ecg.order
    numbers = [each.value for each in (order.placer, order.filler) if each] if order else []
    searches = [
        *(("order", number) for number in (ecg.order_id, *numbers)),
        ("patient", ecg.patient.id),
        ("document", ecg.document_id),
    ]
    return [search_name(kind, value) for kind, value in dict.fromkeys(searches) if value]


def search_name(kind: str, value: str) -> str:
    # Digests, since key names show in Redis's own logs and tools.
    return f"{kind}:{hashlib.sha256(value.strip().casefold().encode(errors='replace')).hexdigest()[:24]}"


def _searches(patient_id: str | None, order_id: str | None) -> list[str]:
    return [
        search_name(kind, value) for kind, value in (("order", order_id), ("patient", patient_id)) if value
    ]


class Results:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def get(self, ecg_id: str) -> StoredResult | None:
        return next(iter(self.load([ecg_id])), None)

    def wait(self, ecg_id: str, timeout_s: float) -> StoredResult | None:
        """The result once no job for it is waiting, or whatever there is when the time is up."""
        deadline = time.monotonic() + timeout_s
        with translated_errors():
            while self._connection.redis.exists(key("job", ecg_id)) and time.monotonic() < deadline:
                time.sleep(_POLL_S)
        return self.get(ecg_id)

    def collect(self, ecg_ids: Iterable[str]) -> dict[str, Result]:
        """The finished ones. A result that only a backfill asked for is dropped two minutes later."""
        frames = self._connection.run("collect", {"ecg_ids": list(ecg_ids)})
        return {result.ecg_id: result for result in map(decode_result, frames)}

    def evidence(self, ecg_id: str) -> Evidence | None:
        with translated_errors():
            frame = self._connection.redis.get(key("evidence", ecg_id))
        return decode_evidence(frame) if frame else None

    def recent(
        self,
        *,
        patient_id: str | None = None,
        order_id: str | None = None,
        needs_review: bool = False,
        unidentified: bool = False,
        before: float | None = None,
        limit: int = 50,
    ) -> list[StoredResult]:
        """Newest first. Ids match whole, in any letter case. For the next page, pass the last `scored_at`."""
        wanted = _searches(patient_id, order_id) + [UNIDENTIFIED] * unidentified
        index = key("index", wanted[0] if wanted else _REVIEW if needs_review else "all")
        found: list[StoredResult] = []
        while len(found) < limit:
            with translated_errors():
                page = self._connection.redis.zrevrangebyscore(
                    index, "+inf" if before is None else f"({before!r}", "-inf", 0, limit, withscores=True
                )
            if not page:
                break
            found += [
                stored
                for stored in self.load([ecg_id.decode() for ecg_id, _ in page])
                if set(wanted) <= set(index_names(stored.result))
                and (stored.needs_review or not needs_review)
            ]
            before = page[-1][1]
        return found[:limit]

    def mark_reviewed(self, ecg_id: str) -> None:
        with translated_errors():
            self._connection.redis.zrem(key("index", _REVIEW), ecg_id)

    def load(self, ecg_ids: Sequence[str]) -> list[StoredResult]:
        pipeline = self._connection.redis.pipeline(transaction=False)
        for ecg_id in ecg_ids:
            pipeline.hgetall(key("result", ecg_id))
            pipeline.zscore(key("index", _REVIEW), ecg_id)
            pipeline.exists(key("evidence", ecg_id))
        with translated_errors():
            replies = pipeline.execute()
        return [
            _stored(fields, review is not None, bool(evidence))
            for fields, review, evidence in zip(replies[::3], replies[1::3], replies[2::3], strict=True)
            if fields
        ]


def _stored(stored: dict[bytes, bytes], needs_review: bool, has_evidence: bool) -> StoredResult:
    result = decode_result(stored.pop(b"result"))
    stored.pop(b"withdrawn", None)
    fields = text_fields(stored)
    return StoredResult(
        result=result,
        scored_at=float(fields["scored_at"]),
        transport=fields["transport"],
        cart=fields["cart"],
        announced=fields["announced"] == "1",
        needs_review=needs_review,
        has_evidence=has_evidence,
    )
