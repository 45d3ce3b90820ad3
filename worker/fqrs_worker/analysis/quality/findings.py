"""What the checks found: warnings, and the leads that the analysis has given up on."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import Final

import numpy as np

from fqrs_shared.errors import RejectionError
from fqrs_shared.leads import INDEPENDENT_LEADS, LIMB_LEADS, SCORED_LEADS, STANDARD_LEADS
from fqrs_shared.metadata import Notice
from fqrs_worker.analysis.kernel import INDEPENDENT_ROWS, ROW, Indices, Signals

# Beats are confirmed by agreement between leads, which takes three.
MIN_USABLE_LEADS: Final = 3
_ALL_ROWS: Final = np.arange(len(ROW))

_LEAD_FAULTS: Final = {
    "missing_lead": "was not recorded",
    "flat_lead": "is flat for all or part of the recording",
    "clipped_lead": "is clipped",
    "lead_gaps": "has too many gaps",
    "detached_lead": "does not show the heartbeats, as with a detached electrode",
    "noisy_lead": "is too noisy to tell notches from noise",
    "leads_not_simultaneous": "was not recorded at the same time as the others",
    "implausible_amplitude": "has an amplitude that no heart makes",
    "derived_from_bad_lead": "is derived from an unusable limb lead",
}
_REJECTIONS: Final = {
    "flat_lead": ("flat_signal", "Leads are flat"),
    "clipped_lead": ("clipped_signal", "Leads are clipped"),
    "lead_gaps": ("too_many_gaps", "Leads have too many gaps"),
    "leads_not_simultaneous": ("leads_not_simultaneous", "Leads were not recorded at the same time"),
}


@dataclass(frozen=True)
class Fault:
    """These leads cannot be scored."""

    code: str
    rows: Indices


# What a check returns. One that finds the whole ECG unfit raises RejectionError instead.
Found = Iterator[Notice | Fault]


@dataclass(frozen=True)
class Findings:
    warnings: tuple[Notice, ...] = ()
    # Lead to the code of its first fault.
    faults: Mapping[str, str] = field(default_factory=dict)
    # The limb leads are combinations of I and II, so a fault in one spoils the derived ones unseen.
    limb_leads_are_derived: bool = False

    def plus(self, *checks: Iterable[Notice | Fault]) -> "Findings":
        warnings, faults = list(self.warnings), dict(self.faults)
        for found in chain(*checks):
            if isinstance(found, Notice):
                warnings.append(found)
                continue
            if not len(found.rows):
                continue
            leads = [STANDARD_LEADS[row] for row in found.rows.tolist() if STANDARD_LEADS[row] not in faults]
            faults.update(dict.fromkeys(leads, found.code))
            if self.limb_leads_are_derived and found.code != "noisy_lead" and {"I", "II"} & set(leads):
                faults |= {lead: faults.get(lead, "derived_from_bad_lead") for lead in LIMB_LEADS[2:]}
        return Findings(tuple(warnings), faults, self.limb_leads_are_derived)

    def usable_rows(self) -> Indices:
        """Raises the rejection that fits the commonest fault if too few leads are left."""
        if not self.faults:
            return _ALL_ROWS
        rows = [row for lead, row in ROW.items() if lead not in self.faults]
        if len(rows) < MIN_USABLE_LEADS:
            codes = [code for code in self.faults.values() if code != "derived_from_bad_lead"]
            too_noisy = ("too_noisy", "Leads are noisy or detached")
            commonest = max(codes, key=codes.count)
            code, message = _REJECTIONS.get(commonest, too_noisy)
            leads = ", ".join(lead for lead in STANDARD_LEADS if self.faults.get(lead) == commonest)
            raise RejectionError(code, f"{message}: {leads}. Too few usable leads remain.")
        return np.array(rows, dtype=np.int64)

    def scored_leads(self) -> list[str]:
        return [lead for lead in SCORED_LEADS if lead not in self.faults]

    def independent_leads(self, beat: Signals) -> Signals | None:
        """None unless all eight are usable."""
        return (
            beat.take(INDEPENDENT_ROWS, axis=0) if self.faults.keys().isdisjoint(INDEPENDENT_LEADS) else None
        )

    def notices(self) -> tuple[Notice, ...]:
        dropped = (
            Notice(code=code, message=f"Lead {lead} {_LEAD_FAULTS[code]}, so it is not scored.")
            for lead in STANDARD_LEADS
            if (code := self.faults.get(lead))
        )
        return (*self.warnings, *dropped)
