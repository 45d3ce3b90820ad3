"""What readers said of an ECG. Nothing is overwritten: of each reader's reviews, the latest holds."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

from fqrs_shared.codec import decode_evidence
from fqrs_shared.evidence import Evidence
from fqrs_shared.metadata import Frozen
from fqrs_shared.result import Result


class LabelsFullError(Exception):
    """The labelled ECGs have reached FQRS_LABELS_MAX_MB."""


class LabelConflictError(Exception):
    """The reader's latest review is not the one that they meant to replace."""


def reader_key(reader: str, reader_id: str | None) -> str:
    """No name that someone types can stand for a reader who signed in."""
    return f"user:{reader_id}" if reader_id else f"reader:{reader.casefold()}"


class Review(Frozen):
    """One reader's word on one ECG."""

    reader: str
    # Seconds since the epoch.
    at: float
    # Whether each lead is fragmented; None where the reader could not tell.
    leads: dict[str, bool | None]
    # Of a reader who signed in.
    reader_id: str | None = None

    @property
    def key(self) -> str:
        return reader_key(self.reader, self.reader_id)


@dataclass(frozen=True)
class LabelledEcg:
    # As it was when it was first labelled.
    result: Result
    # Each reader's latest, oldest first.
    reviews: list[Review]
    evidence_frame: bytes
    # Those that their readers have replaced.
    earlier: Sequence[Review] = ()
    # What has taken the place of `result`, if it was retracted.
    retraction: Result | None = None

    @classmethod
    def of(
        cls, result: Result, evidence_frame: bytes, said: Iterable[Review], retraction: Result | None = None
    ) -> Self:
        ordered = sorted({(each.key, each.at): each for each in said}.values(), key=lambda each: each.at)
        latest = {each.key: each for each in ordered}
        reviews = [each for each in ordered if latest[each.key] is each]
        earlier = [each for each in ordered if latest[each.key] is not each]
        return cls(result, reviews, evidence_frame, earlier, retraction)

    @property
    def said(self) -> list[Review]:
        return [*self.earlier, *self.reviews]

    def evidence(self) -> Evidence:
        return decode_evidence(self.evidence_frame)

    def review_by(self, reader: str, reader_id: str | None = None) -> Review | None:
        return next((each for each in self.reviews if each.key == reader_key(reader, reader_id)), None)
