"""What is known of earlier ECGs, from Redis and from the archive together."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, Final

from fqrs_gateway.encodings.coded_values import observation_keys
from fqrs_gateway.intake.memory import Memory
from fqrs_shared.metadata import Metadata, Patient
from fqrs_shared.result import Result
from fqrs_shared.revision import Revision
from fqrs_shared.store import Store, StoreUnavailableError
from fqrs_shared.store.amendments import Standing

_INPUTS_REMEMBERED: Final = 32


@dataclass(frozen=True)
class Known:
    """An ECG whose result the destinations were sent, or will be."""

    standing: Standing
    # The latest version that was stored.
    result: Result | None
    # Whether the archive follows its patient, through merges, to the one that was asked for.
    is_merged: bool = False

    @property
    def ecg_id(self) -> str:
        return self.standing.ecg_id

    @cached_property
    def meta(self) -> Metadata:
        """Of the newest version, which may still wait for a worker."""
        if self.standing.will_announce and self.standing.waiting:
            return self.standing.waiting
        return self.result.meta if self.result else Metadata()

    @property
    def revision(self) -> Revision | None:
        return self.meta.revision

    @property
    def is_retracted(self) -> bool:
        return self.revision is not None and self.revision.kind == "retracted"

    @property
    def content_id(self) -> str:
        return (self.revision and self.revision.content_id) or self.ecg_id

    @property
    def inputs(self) -> tuple[str, ...]:
        return (
            self.revision.inputs
            if self.revision
            else tuple(filter(None, [message_key(self.meta, self.ecg_id)]))
        )

    def next_revision(self, brought_by: str | None, **fields: Any) -> Revision:
        earlier = self.revision.filed_codes if self.revision else ()
        sent = observation_keys(self.result) if self.result and not self.result.is_retracted else ()
        fields.setdefault("content_id", self.content_id)
        return Revision(
            version=(self.revision.version if self.revision else 1) + 1,
            at=now(),
            replaces=self.revision and self.revision.replaces,
            filed_codes=tuple(dict.fromkeys((*sent, *earlier))),
            inputs=(*self.inputs, *filter(None, [brought_by]))[-_INPUTS_REMEMBERED:],
            **fields,
        )


@dataclass
class Search:
    """The look-ups for one input. They go on without an archive that is away, and note that."""

    store: Store
    memory: Memory | None
    missed_archive: bool = field(default=False, init=False)

    def one(self, ecg_id: str) -> Known | None:
        return self._known(ecg_id, next(iter(self._remembered("latest", ecg_id)), None))

    def related(self, meta: Metadata) -> list[Known]:
        """Whatever shares a patient's id, an order or a document with `meta`, or is named by it."""
        of_patient = self._remembered("of_patient", meta.patient if meta.patient.id else None)
        order = meta.order
        numbers = [each.value for each in (order.placer, order.filler) if each] if order else []
        archived = [
            *of_patient,
            *(each for number in {meta.order_id, *numbers} for each in self._remembered("of_order", number)),
            *self._remembered("of_document", meta.document_id),
            *self._remembered("latest", meta.amends),
        ]
        by_id = {result.ecg_id: result for result in archived}
        merged = {each.ecg_id for each in of_patient if _folded(each.patient) != _folded(meta.patient)}
        names = dict.fromkeys([*filter(None, [meta.amends]), *self.store.amendments.related(meta), *by_id])
        return [*filter(None, (self._known(name, by_id.get(name), name in merged) for name in names))]

    def is_archived(self, ecg_id: str) -> bool:
        return bool(self._remembered("latest", ecg_id))

    def reaches_archive(self) -> bool:
        self.is_archived("0" * 32)
        return not self.missed_archive

    def has_document(self, document_id: str | None) -> bool:
        return bool(self._remembered("of_document", document_id))

    def _known(self, ecg_id: str, archived: Result | None, is_merged: bool = False) -> Known | None:
        standing = self.store.amendments.standing(ecg_id)
        versions: Iterable[Result] = filter(None, (standing.result if standing.announced else None, archived))
        result = max(versions, key=lambda each: each.version, default=None)
        return Known(standing, result, is_merged) if result or standing.will_announce else None

    def _remembered(self, question: str, subject: object) -> list[Result]:
        if self.memory is None or not subject or self.missed_archive:
            return []
        try:
            found = getattr(self.memory, question)(subject)
        except StoreUnavailableError:
            self.missed_archive = True
            return []
        return [found] if isinstance(found, Result) else list(found or ())


def _folded(patient: Patient) -> str:
    return (patient.id or "").strip().casefold()


def digest(*parts: str | None) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]


def details(meta: Metadata) -> str:
    """What a correction may change without changing the ECG's own id."""
    return meta.model_dump_json(include={"patient", "order", "visit", "filters"})


def message_key(meta: Metadata, content: str) -> str | None:
    """Equal for a message and its resend. None where the sender's id is the ECG's, and so never changes."""
    if not meta.message_id or meta.message_id == meta.document_id or meta.source_format == "fhir":
        return None
    return digest(meta.message_id, content, details(meta))


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
