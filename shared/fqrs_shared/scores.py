"""The parts of a result that describe the QRS: notches, scores, flags and what they mean."""

from typing import Final, Literal

from pydantic import Field

from fqrs_shared.leads import REGIONS, SCORED_LEADS
from fqrs_shared.metadata import Frozen

# Villa et al. 2022 send these lead scores to a person.
REVIEW_SCORES: Final = (0.4, 0.6)
# Hnatkova et al. 2022's cut point. Many normal ECGs pass it, so the headline does not use it.
ABNORMAL_PERCENT: Final = 3.5

Call = Literal["absent", "review", "present"]
Wave = Literal["Q", "R", "S", "R'"]
NotchKind = Literal["fragment", "small", "j_wave", "conduction"]
Conduction = Literal[
    "narrow",
    "incomplete_right_bundle_branch_block",
    "right_bundle_branch_block",
    "left_bundle_branch_block",
    "wide",
    "paced",
]
FragmentationCategory = Literal["none", "common_variant", "abnormal", "undetermined"]
MicroCategory = Literal["normal", "borderline", "high", "undetermined"]


class Flags(Frozen):
    """The dichotomies of Hnatkova et al. 2022."""

    heart_rate_above_75_bpm: bool | None = None
    qrs_above_120_ms: bool | None = None
    qtc_above_450_ms: bool | None = None
    tcrt_above_110_deg: bool | None = None
    micro_fragmentation_above_3_5_percent: bool | None = None
    macro_fragmentation: bool | None = Field(None, description="Visible notching in more than one lead.")
    age_above_65_years: bool | None = None


class Notch(Frozen):
    time_ms: float = Field(description="After the global QRS onset.")
    depth_uv: float
    wave: Wave
    kind: NotchKind | None = Field(
        None,
        description="A `fragment` would show on paper. A `small` one would not, and counts only towards the "
        "burden. A `j_wave` ends the QRS, and `conduction` is a block's or paced beat's own: neither counts.",
    )


class LeadScore(Frozen):
    score: float | None = Field(None, ge=0, le=1)
    call: Call | None = None
    notches: tuple[Notch, ...] | None = None
    above_cut_point: bool | None = Field(None, description="Only where the site has set a cut point.")
    below_cut_point: bool | None = Field(
        None,
        description="At or below it; only where the site's cut point is protective, so true is the risk.",
    )
    burden: float | None = Field(None, ge=0, description="This lead's part of the ECG's burden.")
    burden_times_ms: tuple[float, ...] | None = Field(
        None, description="When the notches behind that part come, after the global QRS onset."
    )
    normal_share_percent: float | None = Field(
        None, description="Of normal ECGs, those with at least this much notching in this lead."
    )


class RegionScore(Frozen):
    score: float | None = Field(None, ge=0, le=1, description="Mean of the region's scored leads.")
    present: bool | None = Field(None, description="By the Das criteria.")


class Fragmentation(Frozen):
    leads: dict[str, LeadScore] = Field(default_factory=lambda: dict.fromkeys(SCORED_LEADS, LeadScore()))
    regions: dict[str, RegionScore] = Field(default_factory=lambda: dict.fromkeys(REGIONS, RegionScore()))
    global_score: float | None = Field(None, ge=0, le=1, description="Mean of the scored leads.")
    burden: float | None = Field(None, ge=0, description="How unusual the notching is, over all leads.")
    burden_percentile: float | None = Field(None, description="Its place among normal ECGs, 0 to 100.")


class MicroFragmentation(Frozen):
    percent: float | None = None
    figure_1_percent: float | None = Field(None, description="The literal reading of Hnatkova's Figure 1.")
    component_percent: tuple[float, ...] | None = Field(None, description="All eight fractions.")
    abnormal: bool | None = Field(None, description="`percent` is above 3.5.")
    normal_percentile: float | None = Field(None, description="Its place among normal ECGs, 0 to 100.")


class Interpretation(Frozen):
    """What the scores mean beside normal ECGs. Only `abnormal` and `high` deserve an alarm."""

    fragmentation: FragmentationCategory
    micro_fragmentation: MicroCategory
    text: str = Field(description="What was found, how common that is, and what limits it.")
    leads: tuple[str, ...] = Field((), description="Those behind the category, in the standard order.")
    conduction: Conduction | None = Field(None, description="The pattern of the QRS; null if not measured.")
    reference: str | None = Field(None, description="Name and version of the normal reference.")
