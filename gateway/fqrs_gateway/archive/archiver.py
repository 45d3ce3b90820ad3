"""Works off the archive's backlog in batches, on a thread of its own, and applies the retention."""

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Final

from pydantic import ValidationError

from fqrs_gateway.archive.entries import Entry
from fqrs_gateway.archive.errors import ArchiveUnavailableError
from fqrs_gateway.archive.settings import ArchiveSettings
from fqrs_gateway.archive.take_in import take_in
from fqrs_shared import metrics
from fqrs_shared.codec import CodecError, decode_result
from fqrs_shared.identifiers import Merge
from fqrs_shared.lifecycle import Background, Backoff
from fqrs_shared.logs import get_logger
from fqrs_shared.metadata import Notice
from fqrs_shared.store import Store, StoreUnavailableError, translated_errors
from fqrs_shared.store.archiving import ARCHIVE, Owed

if TYPE_CHECKING:
    from fqrs_gateway.archive.sql import Archive

log = get_logger(__name__)

_BATCH: Final = 100
# Results gather for this long, so that many share one flush to disk.
_GATHER_S: Final = 0.5
_LONGEST_PAUSE_S: Final = 5.0
_AUDIT_BATCH: Final = 1_000
_EXPIRE_EVERY_S: Final = 5.0
_DAY_S: Final = 86_400
_UNKNOWN: Final = "unknown"


class Archiver(Background):
    """Whatever is written may be written again, so nothing leaves Redis before it is committed."""

    def __init__(self, store: Store, archive: "Archive", gateway: str, settings: ArchiveSettings) -> None:
        super().__init__("archive")
        self._store = store
        self._archive = archive
        self._gateway = gateway
        self._settings = settings
        self._expire_at = 0.0
        self._is_failing = True
        metrics.start_at_zero(metrics.DELIVERIES, [ARCHIVE], ("delivered", "retry", "refused"))

    def step(self) -> bool:
        """One round of everything. Says whether more is waiting."""
        self._archive.database.prepare()
        if not self._archive.has_caught_up:
            self._archive.has_caught_up = take_in(self._store, self._archive, self._stop)
        # Before the results, so that a review is never applied ahead of the result that it is of.
        notes = self._store.archiving.notes(_BATCH)
        batch = self._store.archiving.take(self._gateway, _BATCH)
        self._write(batch)
        merges = [(Merge.model_validate_json(each.text), each.at) for each in notes if each.kind == "merge"]
        self._archive.writer.merge(merges)
        self._archive.writer.mark_reviewed([each.text for each in notes if each.kind == "reviewed"])
        self._store.archiving.drop_notes(notes)
        # What is past the archive's retention may still be in Redis, and must not come back.
        oldest = round((_ago(self._settings.archive_audit_retention_days) or 0) * 1000), 0
        audit = self._store.audit.after(max(oldest, self._archive.audit.position()), _AUDIT_BATCH)
        self._archive.audit.add(audit)
        is_expiring = self._expire()
        if batch or self._is_failing:
            self._store.archiving.settle(batch)
            self._is_failing = False
        return is_expiring or _BATCH in (len(batch), len(notes)) or len(audit) == _AUDIT_BATCH

    def _run(self) -> None:
        backoff = Backoff("deliver_to_archive", self._stop, _LONGEST_PAUSE_S)
        while not self._stop.is_set():
            with backoff.after(StoreUnavailableError):
                try:
                    is_behind = self.step()
                except Exception as error:
                    self._report(error)
                    raise
                backoff.reset()
                if not is_behind:
                    self._stop.wait(_GATHER_S)
        if not self._is_failing:
            with suppress(StoreUnavailableError):
                self.step()

    def _report(self, error: Exception) -> None:
        self._is_failing = True
        metrics.DELIVERIES.labels(ARCHIVE, "retry").inc()
        self._store.archiving.report(getattr(error, "code", None) or ArchiveUnavailableError.code)

    def _write(self, batch: Sequence[Owed]) -> None:
        if not (ours := [each for each in batch if each.only in (None, ARCHIVE)]):
            return
        ecg_ids = [each.ecg_id for each in ours]
        traces = self._store.archiving.traces(ecg_ids)
        with translated_errors():
            listed = self._store.redis.zmscore(Store.key("index", "review"), ecg_ids)
        entries = []
        for owed, frame, review in zip(ours, traces, listed, strict=True):
            try:
                result = decode_result(owed.frame)
            except (CodecError, ValidationError):
                self._refuse(owed)
                continue
            # Off the list, it was reviewed, unless it waited for so long that Redis forgot it.
            is_unsure = any(lead.call == "review" for lead in result.fqrs.leads.values())
            needs_review = is_unsure and (review is not None or self._cached_origin(owed) is None)
            stated = (owed.transport, owed.cart) if owed.transport and owed.cart else None
            where = stated or self._cached_origin(owed) or (_UNKNOWN, _UNKNOWN)
            entries.append(Entry(result, owed.frame, frame, owed.scored_at, *where, needs_review))
        self._archive.writer.write(entries)
        metrics.DELIVERIES.labels(ARCHIVE, "delivered").inc(len(entries))

    def _cached_origin(self, owed: Owed) -> tuple[str, str] | None:
        with translated_errors():
            transport, cart = self._store.redis.hmget(Store.key("result", owed.ecg_id), "transport", "cart")
        return None if transport is None else (transport.decode(), cart.decode() or _UNKNOWN)

    def _refuse(self, owed: Owed) -> None:
        reason = Notice(code="unreadable_result", message="The result is damaged, or from a later fqrs.")
        self._store.deliveries.refuse(ARCHIVE, owed, reason)
        metrics.DELIVERIES.labels(ARCHIVE, "refused").inc()
        log.warning("result_refused", destination=ARCHIVE, ecg_id=owed.ecg_id, code=reason.code)

    def _expire(self) -> bool:
        if time.monotonic() < self._expire_at:
            return False
        kept = self._settings
        days = (
            kept.archive_retention_days,
            kept.archive_trace_retention_days,
            kept.archive_audit_retention_days,
        )
        has_more = self._archive.remover.expire(*map(_ago, days))
        self._expire_at = 0 if has_more else time.monotonic() + _EXPIRE_EVERY_S
        return has_more


def _ago(days: float | None) -> float | None:
    return days and max(0.0, time.time() - days * _DAY_S)


def without_archive(store: Store, settings: ArchiveSettings, gateway: str) -> None:
    """Stop results from waiting for an archive that was turned off, if that loses none."""
    status = store.status()
    left = next((each for each in status.destinations if each.name == ARCHIVE), None)
    if left is None or any(ARCHIVE in each.details.get("destinations", ()) for each in status.gateways):
        return
    # A URL that is merely missing may be a mistake.
    if settings.database_url and not left.backlog and not store.archiving.notes(1):
        store.deliveries.retire(ARCHIVE, gateway)
    else:
        advice = "Results wait for it. Set FQRS_DATABASE_URL, or run `fqrs retire-destination archive`."
        log.warning("archive_not_configured", advice=advice)
