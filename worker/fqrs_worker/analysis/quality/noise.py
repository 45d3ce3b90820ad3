"""Noise in the median beat: enough for a warning, enough to drop a lead, or all that a lead shows."""

from collections.abc import Collection
from typing import Final

import numpy as np

from fqrs_shared.leads import SCORED_LEADS
from fqrs_shared.metadata import Notice
from fqrs_worker.analysis.beats.averaging import Average
from fqrs_worker.analysis.beats.delineation import Bounds
from fqrs_worker.analysis.kernel import (
    ROW,
    Floats,
)
from fqrs_worker.analysis.quality.findings import Fault, Found

# Noise left in the median beat. Above this, its own ripples begin to reach the depth of a notch.
CLEAN_UV: Final = 6.0
# Noise in the median beat. Its peaks and troughs lie some three times this apart, as deep as a notch.
MAX_NOISE_UV: Final = 11.0
# It cannot reverse the steeper strokes of a large QRS, which bears this share of its size, up to a ceiling.
MAX_NOISE_SHARE: Final = 0.012
NOISE_CEILING_UV: Final = 18.0
# The median of pure noise has a relative error near 1.
MAX_RELATIVE_ERROR: Final = 0.4
MIN_TYPICAL_CORRELATION: Final = 0.5


def check_lead_noise(average: Average, bounds: Bounds) -> Found:
    buried = (average.relative_error > MAX_RELATIVE_ERROR) | (average.correlation < MIN_TYPICAL_CORRELATION)
    yield Fault("detached_lead", buried.nonzero()[0])
    size_uv = np.ptp(average.beat[:, bounds.span], axis=1)
    limit_uv = np.clip(MAX_NOISE_SHARE * size_uv, MAX_NOISE_UV, NOISE_CEILING_UV)
    yield Fault("noisy_lead", np.flatnonzero(average.noise_uv > limit_uv))


def check_remaining_noise(noise_uv: Floats, unusable: Collection[str]) -> Found:
    noisy = [lead for lead in SCORED_LEADS if lead not in unusable and noise_uv[ROW[lead]] > CLEAN_UV]
    if noisy:
        yield Notice(code="noise", message=f"Noise in {', '.join(noisy)} can hide or mimic small notches.")
