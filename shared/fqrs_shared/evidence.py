"""What a report draws besides the result. The worker makes it, so the gateway needs no analysis code."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fqrs_shared.recording import Recording, Samples


@dataclass(frozen=True, eq=False)
class MedianBeat:
    """Times are in ms from the first sample of `leads`."""

    sampling_rate_hz: float
    # Baseline-corrected and low-passed at 100 Hz, in µV; unusable leads are absent.
    leads: Mapping[str, Samples]
    onset_ms: float
    offset_ms: float
    t_end_ms: float | None = None
    # The QRS of the eight independent leads, onset to offset, one row a lead: as measured, rebuilt
    # from components 1 to 3, and the part in components 4 to 6. Absent without micro-fragmentation.
    qrs_original: Samples | None = None
    qrs_dipolar: Samples | None = None
    qrs_residue: Samples | None = None
    # For each beat that was used, where in the strip its first sample lies. Empty in older evidence.
    beat_starts_ms: Sequence[float] = ()


@dataclass(frozen=True)
class Driver:
    """A feature that moved a lead's score."""

    feature: str
    label: str
    value: float
    # How far this value alone raises the log-odds of an otherwise typical, unfragmented lead.
    effect: float


@dataclass(frozen=True, eq=False)
class Evidence:
    # The samples of `Result.window`, untouched; for a rejected ECG, its first 10 s.
    strip: Recording
    median_beat: MedianBeat | None = None
    # For each scored lead, the model's inputs by name.
    features: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    # For each scored lead, strongest first.
    drivers: Mapping[str, tuple[Driver, ...]] = field(default_factory=dict)
    # Micro-fragmentation of normal ECGs: percentile to percent.
    normal_percentiles: Mapping[int, float] = field(default_factory=dict)

    def single_beats(self, span: slice) -> dict[str, Samples]:
        """Lead to beat by sample: the used beats as recorded, to lie under `median_beat.leads[lead][span]`.

        They are cut from the strip, so they cost no storage. Only each one's drift is taken away.
        """
        median = self.median_beat
        if median is None or not median.beat_starts_ms:
            return {}
        recorded, beats = self.strip.all_leads(), {}
        steps = np.arange(len(next(iter(median.leads.values()))))[span]
        times_ms = np.add.outer(median.beat_starts_ms, steps * 1000 / median.sampling_rate_hz)
        positions = times_ms * self.strip.sampling_rate_hz / 1000
        line = np.linalg.qr(np.vander(steps, 2).astype(np.float64))[0]
        for lead, typical in median.leads.items():
            known = np.flatnonzero(np.isfinite(recorded[lead]))
            cuts = np.interp(positions, known, recorded[lead][known])
            beats[lead] = (cuts - (cuts - typical[span]) @ line @ line.T).astype(np.float32)
        return beats
