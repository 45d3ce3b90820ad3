"""Changes to results that were already given, or are on their way: corrections, retractions, assignments."""

import hashlib
import json
import time
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Final, Literal

from fqrs_shared.codec import decode_recording, decode_result, encode_result
from fqrs_shared.metadata import Metadata
from fqrs_shared.recording import Recording
from fqrs_shared.result import Result
from fqrs_shared.store.audit import log_audit
from fqrs_shared.store.connection import Connection, key, translated_errors
from fqrs_shared.store.dead_letters import letter_id
from fqrs_shared.store.deliveries import Delivery
from fqrs_shared.store.origin import Origin
from fqrs_shared.store.results import UNIDENTIFIED, index_names, search_indexes, search_name

# The newest of a patient, an order or a document that a notice or a correction is compared with.
_MAX_RELATED: Final = 500
_MAX_EARLY_NOTICES: Final = 64
_MAX_RETRIED: Final = 20
_ARCHIVE: Final = "archive"


class ChangedError(Exception):
    """Something that a decision rested on has changed since it was read. Read again, and decide again."""


@dataclass(frozen=True)
class Standing:
    """What Redis holds under one `ecg_id`."""

    ecg_id: str
    # Differs once the result or the job has changed.
    state: str
    result: Result | None = None
    announced: bool = False
    # The ECG that waits for a worker, and whether its result will be announced.
    waiting: Metadata | None = None
    will_announce: bool = False
    # The last version that had scores, if `result` is a retraction.
    withdrawn: Result | None = None


@dataclass(frozen=True)
class Amendment:
    """`result` takes the place of whatever `standing` saw."""

    standing: Standing
    result: Result
    # False: no EHR has heard of this ECG, and none needs to.
    tell_ehr: bool = True
    withdrawn: Result | None = None
    evidence: bytes = b""


class Amendments:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def standing(self, ecg_id: str) -> Standing:
        pipeline = self._connection.redis.pipeline(transaction=True)
        pipeline.hmget(key("result", ecg_id), "result", "scored_at", "announced", "withdrawn")
        pipeline.hmget(key("job", ecg_id), "recording", "entry", "announce")
        with translated_errors():
            (frame, scored_at, announced, withdrawn), (recording, entry, announce) = pipeline.execute()
        result = decode_result(frame) if frame else None
        return Standing(
            ecg_id,
            state=b"|".join((scored_at or b"", entry or b"")).decode(),
            result=result,
            announced=announced == b"1",
            waiting=decode_recording(recording).meta if recording else None,
            will_announce=announce == b"1",
            withdrawn=decode_result(withdrawn) if withdrawn and result and result.is_retracted else None,
        )

    def related(self, meta: Metadata) -> list[str]:
        """The results and waiting ECGs with one of this patient's ids, this order or this document."""
        names = {
            *search_indexes(meta),
            *(search_name("patient", each.value) for each in meta.patient.other_ids),
        }
        pipeline = self._connection.redis.pipeline(transaction=False)
        for name in sorted(names):
            pipeline.zrevrange(key("index", name), 0, _MAX_RELATED - 1)
        with translated_errors():
            return list(dict.fromkeys(ecg_id.decode() for found in pipeline.execute() for ecg_id in found))

    def terms_of_new(self, recording: Recording) -> dict[str, Any]:
        """For `Jobs.submit`: queue it, unless its patient had these samples before or a notice waits."""
        terms = _terms(recording)
        return {**terms, "unless_any": [terms["mark"], *_notice_keys(terms["indexes"])]}

    def terms(self, recording: Recording, replaces: Standing, *, heeded: bool) -> dict[str, Any]:
        """For `Jobs.submit`: queue it if `replaces` still holds, and any waiting notice was `heeded`."""
        terms = _terms(recording)
        guards = None if heeded else _notice_keys(terms["indexes"])
        return {**terms, "replaces": replaces.state, "unless_any": guards or None}

    def note_duplicate(self, origin: Origin) -> None:
        self._connection.admit("note_duplicate", asdict(origin))

    def apply(
        self, amendments: Sequence[Amendment], origin: Origin, audit: tuple[str, str] | None = None
    ) -> None:
        """All of them in one durable step, or none and `ChangedError`. `audit` is an actor and an action."""
        actor, action = audit or (None, None)
        arguments = {
            "transport": origin.transport,
            "cart": origin.cart,
            "actor": actor,
            "action": action,
            "policy": self._connection.settings.policy(),
            "amendments": [
                {
                    "ecg_id": each.result.ecg_id,
                    "state": each.standing.state,
                    "indexes": index_names(each.result),
                    "leaves": UNIDENTIFIED,
                    "only": False if each.tell_ehr else _ARCHIVE,
                }
                for each in amendments
            ],
        }
        frames = [
            frame
            for each in amendments
            for frame in (
                encode_result(each.result),
                encode_result(each.withdrawn) if each.withdrawn else b"",
                each.evidence,
            )
        ]
        if self._connection.admit("amend", arguments, *frames) == b"changed":
            raise ChangedError
        if audit:
            for each in amendments:
                log_audit(*audit, each.result.ecg_id)

    def keep_notice(self, meta: Metadata, name: str, notice: bytes) -> None:
        """Keep a notice for an ECG that has not arrived, for as long as results are kept."""
        arguments = {
            "keys": _notice_keys(search_indexes(meta))[:1],
            "name": name,
            "limit": _MAX_EARLY_NOTICES,
            "keep_s": self._connection.settings.policy()["result_s"],
        }
        self._connection.admit("keep_notice", arguments, notice)

    def notices(self, meta: Metadata) -> dict[str, bytes]:
        with translated_errors():
            found = [self._connection.redis.hgetall(each) for each in _notice_keys(search_indexes(meta))]
        return {name.decode(): notice for notices in found for name, notice in notices.items()}

    def drop_notices(self, meta: Metadata, names: Iterable[str]) -> None:
        with translated_errors():
            for name in names:
                for each in _notice_keys(search_indexes(meta)):
                    self._connection.redis.hdel(each, name)

    def defer(self, letter: str) -> None:
        """Note a dead letter that is to be tried again, unasked."""
        with translated_errors():
            self._connection.redis.zadd(key("deferred"), {letter: time.time()}, nx=True)

    def deferred(self) -> list[str]:
        """Oldest first."""
        with translated_errors():
            return [
                each.decode() for each in self._connection.redis.zrange(key("deferred"), 0, _MAX_RETRIED - 1)
            ]

    def settle_deferred(self, letter: str) -> None:
        with translated_errors():
            self._connection.redis.zrem(key("deferred"), letter)

    def forget(self, patient_id: str) -> None:
        """Erase the notices that wait for this patient's ECGs."""
        with translated_errors():
            self._connection.redis.delete(key("notices", search_name("patient", patient_id)))

    def turn(
        self, destination: str, gateway: str, delivery: Delivery, version: int
    ) -> Literal["now", "wait", "superseded"]:
        """Whether a revised or replayed result may go out, so that an older version never follows a newer."""
        if delivery.only:
            with translated_errors():
                frame = self._connection.redis.hget(key("result", delivery.ecg_id), "result")
            if frame and decode_result(frame).version > version:
                return "superseded"
        if version == 1:
            return "now"
        arguments = {
            "destination": destination,
            "member": gateway,
            "entry": delivery.entry,
            "ecg_id": delivery.ecg_id,
            "letter_id": letter_id("refused", delivery.ecg_id.encode(), destination.encode()),
        }
        return "now" if self._connection.run("take_turn", arguments) else "wait"


def _terms(recording: Recording) -> dict[str, Any]:
    """A waiting ECG can be found as its result will be, and leaves a mark that its samples were seen."""
    meta = recording.meta
    # One lead tells that a closer look is due, at an eighth of the cost.
    digest = hashlib.sha256(next(iter(recording.leads.values())).data)
    digest.update(json.dumps(meta.patient.id or meta.message_id).encode())
    return {"mark": key("seen", digest.hexdigest()[:24]), "indexes": search_indexes(meta)}


def _notice_keys(indexes: Iterable[str]) -> list[str]:
    """The patient's comes first, so that erasing the patient finds a notice."""
    return [key("notices", name) for name in sorted(indexes, reverse=True)]
