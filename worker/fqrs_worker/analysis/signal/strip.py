"""From a stretch of a recording to 12 rows at the analysis rate, without what is not the heart's."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from fqrs_shared.recording import Recording
from fqrs_worker.analysis.kernel import RATE_HZ, ROW, Indices, Mask, Signals, kernel, samples
from fqrs_worker.analysis.signal.filters import band_pass, zero_phase
from fqrs_worker.analysis.signal.hum import remove_hum
from fqrs_worker.analysis.signal.resampling import resample
from fqrs_worker.analysis.signal.spikes import remove_spikes

# Villa's high-pass and Hnatkova's low-pass.
HIGH_PASS_HZ: Final = 0.5
LOW_PASS_HZ: Final = 100.0
# Beyond any amplifier, even in a wrong unit, and small enough for single precision to square.
_RAIL_UV: Final = 1e9
_QRS_REACH: Final = samples(70)


@dataclass(frozen=True)
class Strip:
    """One row for each standard lead, in µV; rows of unusable leads mean nothing."""

    signals: Signals
    # Gaps and calibration pulses.
    blocked: Mask
    spikes: Indices


def stack_leads(recording: Recording) -> tuple[Signals, list[str]]:
    """A row for each standard lead, and the leads that were recorded or can be derived."""
    leads = recording.leads if len(recording.leads) == len(ROW) else recording.all_leads()
    raw = np.empty((len(ROW), recording.sample_count), dtype=np.float32)
    for lead, row in ROW.items():
        raw[row] = leads.get(lead, 0)
    _limit(raw.reshape(-1), np.float32(_RAIL_UV))
    return raw, list(leads)


@kernel
def _limit(values: Signals, rail: np.float32) -> None:
    for step in range(len(values)):
        value = values[step]
        values[step] = rail if value > rail else -rail if value < -rail else value


def prepare(raw: Signals, blocked: Mask, rate_hz: float, rows: Indices) -> Strip:
    """At the analysis rate, without pacing spikes. Uses up `raw`."""
    signals = resample(raw, rate_hz)
    if signals is not raw:
        blocked = blocked.take(
            (np.arange(signals.shape[1]) * rate_hz / RATE_HZ).astype(np.int64), mode="clip"
        )
    return Strip(signals, blocked, remove_spikes(signals, rows))


def clean(strip: Strip, beats: Indices) -> Signals:
    """Without hum, wander and noise above the band of notches. Uses up `strip.signals`."""
    quiet = ~strip.blocked
    for beat in beats.tolist():
        quiet[max(0, beat - _QRS_REACH) : beat + _QRS_REACH] = False
    remove_hum(strip.signals, quiet)
    return zero_phase(strip.signals, band_pass(4, HIGH_PASS_HZ, LOW_PASS_HZ), samples(1500))
