"""A cart's low-pass filter, stated or not, that rounds notches off."""

from functools import cache
from typing import Final

import numpy as np

from fqrs_shared.metadata import Filters, Notice
from fqrs_worker.analysis.kernel import (
    RATE_HZ,
    Signals,
    median,
)
from fqrs_worker.analysis.quality.findings import Found

# A cart filter below this rounds notches off.
MIN_LOW_PASS_HZ: Final = 100.0
# Unfiltered ECGs keep more than this share of their power density from the first band to the second,
# and more than this density there, in µV² per Hz. Both bands avoid the mains.
_PASS_BAND_HZ: Final = (26, 36)
_STOP_BAND_HZ: Final = (66, 90)
MIN_STOP_BAND_SHARE: Final = 2e-3
MIN_STOP_BAND_DENSITY: Final = 0.13
_SEGMENT: Final = 256


def check_bandwidth(filters: Filters, leads: Signals) -> Found:
    if filters.low_pass_hz and filters.low_pass_hz < MIN_LOW_PASS_HZ:
        cause = f"The cart filtered at {filters.low_pass_hz:g} Hz"
    elif _lacks_high_frequencies(leads):
        cause = "The signal has next to nothing above 65 Hz, as after a 40 Hz cart filter"
    else:
        return
    yield Notice(
        code="low_pass_filter", message=f"{cause}. That hides notches, so the scores may be too low."
    )


def _lacks_high_frequencies(leads: Signals) -> bool:
    segments = leads[:, : leads.shape[1] // _SEGMENT * _SEGMENT].reshape(-1, _SEGMENT)
    stopped = median(_density(segments, len(leads), _STOP_BAND_HZ))
    if not median(stopped) < MIN_STOP_BAND_DENSITY:
        return False
    return bool(median(stopped / median(_density(segments, len(leads), _PASS_BAND_HZ))) < MIN_STOP_BAND_SHARE)


def _density(segments: Signals, lead_count: int, band_hz: tuple[int, int]) -> Signals:
    """Welch's estimate, lead by frequency."""
    power = (segments @ _tapered_waves(band_hz)) ** 2
    power = power.reshape(lead_count, -1, power.shape[1]).sum(axis=1) * (lead_count / len(segments))
    return np.asarray(power[:, ::2] + power[:, 1::2] + 1e-12)


@cache
def _tapered_waves(band_hz: tuple[int, int]) -> Signals:
    taper = np.hanning(_SEGMENT)
    phase = 2 * np.pi * np.outer(np.arange(_SEGMENT), np.arange(band_hz[0], band_hz[1] + 1, 2)) / RATE_HZ
    waves = np.exp(1j * phase) * taper[:, None] * np.sqrt(2 / (RATE_HZ * taper @ taper))
    return np.asarray(waves.astype(np.complex64).view(np.float32))
