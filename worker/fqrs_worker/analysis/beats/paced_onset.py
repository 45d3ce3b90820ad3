"""Where a QRS that a pacing spike starts can begin."""

from typing import Final

from fqrs_worker.analysis.beats.cutting import CENTRE
from fqrs_worker.analysis.kernel import Floats, Indices, median, samples

# From where a spike is first cut out to where readers mark the onset of the QRS that it starts.
_CAPTURE: Final = samples(30)


def paced_onset(spikes: Indices, centres: Floats, onset: int) -> int:
    """The earliest sample of the beat that can be QRS, if most of these beats start with a spike; else 0."""
    captures = spikes[:, 0] + _CAPTURE - centres[:, None] + CENTRE
    at_onset = captures[(captures > onset) & (captures < CENTRE - samples(20))]
    return int(median(at_onset)) if 2 * len(at_onset) >= len(centres) else 0
