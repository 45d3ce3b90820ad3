"""Swings far beyond a lead's own beat, as when an electrode moves."""

from typing import Final

import numpy as np

from fqrs_shared.leads import STANDARD_LEADS
from fqrs_shared.metadata import Notice
from fqrs_worker.analysis.beats.segmentation import Segmentation
from fqrs_worker.analysis.kernel import Indices, Mask, Signals, samples
from fqrs_worker.analysis.quality.findings import Found

# Beyond the median beat's range, in µV and in multiples of that range.
MAX_SWING_UV: Final = 1200.0
MAX_SWING_RANGES: Final = 1.0
# An ectopic beat may swing this many times as far, from its QRS to the end of its T wave.
_ECTOPIC_ALLOWANCE: Final = 3.0
_BEFORE_BEAT: Final = samples(150)
_AFTER_BEAT: Final = samples(500)
# The filters swing at the ends of a strip by themselves.
_END: Final = samples(200)


def check_artefacts(
    signals: Signals, blocked: Mask, beats: Segmentation, beat: Signals, rows: Indices
) -> Found:
    """`beat` is the median one. Such swings are left out of it, so the leads stay scored."""
    lowest, highest = beat.min(axis=1), beat.max(axis=1)
    limit_uv = np.maximum(MAX_SWING_UV, MAX_SWING_RANGES * (highest - lowest))
    inner = signals[:, _END:-_END]
    suspects = rows[(np.maximum(inner.max(axis=1) - highest, lowest - inner.min(axis=1)) > limit_uv)[rows]]
    if not len(suspects):
        return
    allowance = np.where(blocked, np.inf, 1.0)
    for centre in beats.centres[~beats.used].astype(np.int64):
        allowance[max(0, centre - _BEFORE_BEAT) : centre + _AFTER_BEAT] *= _ECTOPIC_ALLOWANCE
    swings_uv = np.maximum(inner - highest[:, None], lowest[:, None] - inner) / allowance[_END:-_END]
    if leads := [STANDARD_LEADS[row] for row in suspects if swings_uv[row].max() > limit_uv[row]]:
        yield Notice(
            code="noise",
            message=f"Part of {', '.join(leads)} swings far beyond the beat, as when an electrode moves.",
        )
