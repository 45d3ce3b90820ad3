"""Where a QRS that a pacing spike starts can begin."""

from typing import Final

from fqrs_worker.analysis.beats.cutting import CENTRE
from fqrs_worker.analysis.kernel import Floats, Indices, median, samples

# From where a spike is first cut out to where readers mark the onset of the QRS that it starts.
_CAPTURE: Final = samples(30)
# A ventricular spike lies in this stretch before the middle of its QRS.
_VENTRICULAR_REACH: Final = samples(190)


def paced_onset(spikes: Indices, centres: Floats, onset: int) -> int:
    """The earliest sample of the beat that can be QRS, if most of these beats start with a spike; else 0."""
    if not len(spikes):
        return 0
    captures = spikes[:, 0] + _CAPTURE - centres[:, None] + CENTRE
    at_onset = captures[(captures > onset) & (captures < CENTRE - samples(20))]
    return int(median(at_onset)) if 2 * len(at_onset) >= len(centres) else 0


def is_paced(spikes: Indices, centres: Floats) -> bool:
    if not len(spikes):
        return False
    lead_time = centres[:, None] - spikes[:, 0]
    return bool(2 * ((lead_time > 0) & (lead_time < _VENTRICULAR_REACH)).any(axis=1).sum() >= len(centres))
