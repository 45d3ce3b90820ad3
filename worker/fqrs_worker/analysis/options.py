"""What a site can choose about the analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Protocol

from fqrs_models import LeadModel, load_model
from fqrs_models.normal import NormalReference, load_reference
from fqrs_shared.evidence import MedianBeat


class Detector(Protocol):
    """A site's model that gives one score for the whole record."""

    @property
    def name(self) -> str: ...

    @property
    def version(self) -> str: ...

    def score(self, median_beat: MedianBeat) -> float | None: ...


@dataclass(frozen=True)
class Options:
    # None stands for the default model.
    model: LeadModel | None = None
    cut_points: Mapping[str, float] = field(default_factory=dict)
    detectors: Sequence[Detector] = ()
    # None stands for the shipped reference.
    reference: NormalReference | None = None

    @property
    def lead_model(self) -> LeadModel:
        return self.model or _default_model()

    @property
    def normal_reference(self) -> NormalReference:
        return self.reference or _shipped_reference()


@cache
def _default_model() -> LeadModel:
    return load_model()


@cache
def _shipped_reference() -> NormalReference:
    return load_reference()
