"""Names the pattern of a wide or paced QRS, and sets aside the notch that the pattern itself makes.

The patterns follow the AHA/ACCF/HRS criteria (Surawicz et al. 2009), as far as a median beat shows them.
"""

from collections.abc import Mapping
from typing import Final

from fqrs_shared.scores import Conduction
from fqrs_worker.analysis.beats.delineation import WIDE_QRS_MS, Bounds
from fqrs_worker.analysis.fragmentation.notches import (
    RIGHT_CHEST_LEADS,
    VISIBLE_DEPTH_UV,
    Bend,
    Bends,
)
from fqrs_worker.analysis.kernel import Signals

# Das et al. 2006 leave out incomplete right bundle branch block from here on.
INCOMPLETE_BLOCK_MS: Final = 100.0
# The late ventricle dominates this stretch of the QRS, as shares of its duration.
_LATE: Final = (0.55, 0.85)
_MIDDLE: Final = (0.3, 0.7)
# What is left of a pacing spike lies this early in the QRS.
_SPIKE_REMAINS_MS: Final = 30.0
_LATERAL_LEADS: Final = ("I", "aVL", "V5", "V6")

# Where each pattern makes a notch. A paced beat can imitate either block.
_OWN_LEADS: Final[dict[Conduction, tuple[str, ...]]] = {
    "incomplete_right_bundle_branch_block": RIGHT_CHEST_LEADS[:2],
    "right_bundle_branch_block": RIGHT_CHEST_LEADS,
    "left_bundle_branch_block": _LATERAL_LEADS,
    "paced": (*RIGHT_CHEST_LEADS, *_LATERAL_LEADS),
}


def classify_conduction(leads: Mapping[str, Signals], bounds: Bounds, paced: bool) -> Conduction:
    """`leads` are the usable ones of the median beat."""
    if paced:
        return "paced"
    if bounds.duration_ms < INCOMPLETE_BLOCK_MS:
        return "narrow"
    qrs = {lead: values[bounds.span] for lead, values in leads.items()}
    right = [qrs[lead] for lead in RIGHT_CHEST_LEADS[:2] if lead in qrs]
    left = [qrs[lead] for lead in ("I", "V6") if lead in qrs]
    wide = bounds.duration_ms >= WIDE_QRS_MS
    # A late R over the right ventricle, and a broad S on the left.
    if any(map(_ends_upward, right)) and any(_level_uv(each, _LATE) < 0 for each in left):
        return "right_bundle_branch_block" if wide else "incomplete_right_bundle_branch_block"
    if not wide:
        return "narrow"
    # QS or rS on the right, and a broad R without a late S on the left.
    downward = right and all(max(_level_uv(right[0], part), 0) == 0 for part in (_MIDDLE, _LATE))
    upward = any(min(_level_uv(each, _MIDDLE), _level_uv(each, _LATE)) > VISIBLE_DEPTH_UV for each in left)
    return "left_bundle_branch_block" if downward and upward else "wide"


def set_aside_own_notches(notches: Bends, conduction: Conduction) -> Bends:
    """In each lead where the pattern makes a notch, the deepest that fits it becomes `conduction`."""
    marked = dict(notches)
    if conduction == "paced":
        marked = {lead: tuple(map(_unless_from_spike, found)) for lead, found in notches.items()}
    for lead in _OWN_LEADS.get(conduction, ()):
        fitting = [notch for notch in marked.get(lead, ()) if notch.counts and _fits(notch, conduction)]
        if fitting:
            own = max(fitting, key=lambda notch: notch.depth_uv)
            marked[lead] = tuple(
                notch._replace(kind="conduction") if notch is own else notch for notch in marked[lead]
            )
    return marked


def _unless_from_spike(notch: Bend) -> Bend:
    return notch._replace(kind="conduction") if notch.counts and notch.time_ms <= _SPIKE_REMAINS_MS else notch


def _fits(notch: Bend, conduction: Conduction) -> bool:
    """A block makes an R', a split R, or an R' that stays below the baseline. It notches no Q wave."""
    return conduction == "paced" or notch.wave != "Q"


def _level_uv(qrs: Signals, part: tuple[float, float]) -> float:
    return float(qrs[round(part[0] * len(qrs)) : round(part[1] * len(qrs))].mean())


def _ends_upward(qrs: Signals) -> bool:
    """A late R that comes down again, which a raised ST segment does not."""
    late = qrs[round(_LATE[0] * len(qrs)) :]
    return _level_uv(qrs, _LATE) > 0 and float(late.max() - max(late[-1], 0)) >= VISIBLE_DEPTH_UV
