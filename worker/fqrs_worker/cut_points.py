"""The file of per-lead cut points that `fqrs outcomes` writes and a worker applies."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Final, Self

from pydantic import Field, field_validator, model_validator

from fqrs_models import LeadModel, ModelError
from fqrs_models.card import read_versioned
from fqrs_shared.leads import SCORED_LEADS
from fqrs_shared.metadata import Frozen
from fqrs_shared.result import ModelId

# Version 2 adds `protective`.
CUT_POINTS_FORMAT_VERSION: Final = 2


class ProtectiveCutPoint(float):
    """A cut point above which the risk was lower."""


class CutPoints(Frozen):
    format_version: int = CUT_POINTS_FORMAT_VERSION
    model: ModelId | None = Field(None, description="Whose scores these are for; null if the table hid it.")
    cut_points: dict[str, Annotated[float, Field(ge=0, le=1)]] = Field(min_length=1)
    protective: tuple[str, ...] = Field((), description="Leads whose risk is lower above the cut point.")

    @field_validator("cut_points")
    @classmethod
    def _only_scored_leads(cls, cut_points: dict[str, float]) -> dict[str, float]:
        if unknown := [lead for lead in cut_points if lead not in SCORED_LEADS]:
            raise ValueError(f"{unknown[0]!r} is not one of {', '.join(SCORED_LEADS)}")
        return cut_points

    @model_validator(mode="after")
    def _directions_hold(self) -> Self:
        if unknown := [lead for lead in self.protective if lead not in self.cut_points]:
            raise ValueError(f"{unknown[0]!r} is protective, but is not among the cut_points")
        if self.protective and self.format_version < 2:
            raise ValueError("protective cut_points need format_version 2")
        return self


def cut_points_json(
    model: ModelId | None, cut_points: Mapping[str, float], protective: Collection[str]
) -> str:
    """In the oldest format that holds them, so that an older worker refuses only what it would misread."""
    stored = CutPoints(
        format_version=CUT_POINTS_FORMAT_VERSION if protective else 1,
        model=model,
        cut_points=dict(cut_points),
        protective=tuple(protective),
    )
    return stored.model_dump_json(indent=1, exclude=None if protective else {"protective"}) + "\n"


def read_cut_points(path: Path, model: LeadModel) -> dict[str, float]:
    """A cut point means nothing on another model's scores, so such a file is refused."""
    stored = read_versioned(path, CutPoints, CUT_POINTS_FORMAT_VERSION)
    if stored.model is not None and stored.model.version != model.version:
        raise ModelError(
            f"The cut points in {path} are for model {stored.model.name} {stored.model.version}, not "
            f"{model.name} {model.version}. Score the cohort with this model and run `fqrs outcomes` again."
        )
    return {
        lead: ProtectiveCutPoint(value) if lead in stored.protective else value
        for lead, value in stored.cut_points.items()
    }


def is_above(score: float, cut_point: float | None) -> bool | None:
    """None for a protective cut point, as readers of results take `above_cut_point` for the higher risk."""
    return None if cut_point is None or isinstance(cut_point, ProtectiveCutPoint) else score > cut_point


def is_below(score: float, cut_point: float | None) -> bool | None:
    """At or below a protective cut point, which is its side of higher risk. None for any other."""
    return score <= cut_point if isinstance(cut_point, ProtectiveCutPoint) else None
