"""Tries dead letters again."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from fqrs_gateway.formats import Hints
from fqrs_gateway.intake.amending import ARCHIVE_AWAY, Amender
from fqrs_gateway.intake.answers import accepted, retry
from fqrs_gateway.intake.receipt import Receipt
from fqrs_shared.codec import CodecError, decode_recording
from fqrs_shared.metadata import Notice
from fqrs_shared.store import DeadLetter, Origin, Store, StoreUnavailableError


@dataclass(frozen=True)
class Replayer:
    store: Store
    amender: Amender
    submit: Callable[[bytes, Origin, Hints], Receipt]

    def replay(self, letter_id: str, actor: str) -> Receipt | None:
        letters = self.store.dead_letters
        try:
            letter, payload = letters.get(letter_id), letters.payload(letter_id)
            if letter is None or payload is None:
                return None
            receipt = self._resubmit(letter, payload)
            if receipt.status == "accepted" or (receipt.action == "ignore" and not receipt.dead_letter_id):
                letters.mark_replayed(letter, actor)
            else:
                self.store.audit.record(actor, "replay_dead_letter", letter.id)
        except StoreUnavailableError as error:
            return retry(error)
        return receipt

    def resume(self) -> None:
        with suppress(StoreUnavailableError):
            for letter_id in self.store.amendments.deferred():
                if not self.amender.search().reaches_archive():
                    return
                receipt = self.replay(letter_id, "fqrs")
                if (
                    receipt
                    and receipt.reason
                    and (receipt.status == "retry" or receipt.reason.code == ARCHIVE_AWAY)
                ):
                    return
                self.store.amendments.settle_deferred(letter_id)

    def _resubmit(self, letter: DeadLetter, payload: bytes) -> Receipt:
        origin = Origin("replay", letter.cart or "", letter.announce)
        if letter.size_bytes and not payload:
            reason = Notice(code="input_not_kept", message="Redis had no room for it. Have it sent again.")
            return Receipt(status="rejected", reason=reason)
        if letter.kind == "input":
            return self.submit(payload, origin, Hints(**letter.hints))
        if letter.kind == "poison":
            try:
                recording = decode_recording(payload)
                if self.amender.is_superseded(recording):
                    return accepted(letter.ecg_id, "score", duplicate=True)
                self.store.jobs.submit(recording, origin, again=True)
            except CodecError as error:
                return Receipt(status="rejected", reason=Notice(code="unreadable_job", message=str(error)))
        elif letter.destination not in {each.name for each in self.store.status().destinations}:
            reason = Notice(code="destination_retired", message="Its destination no longer exists.")
            return Receipt(status="rejected", reason=reason)
        return Receipt(status="accepted", ecg_id=letter.ecg_id)
