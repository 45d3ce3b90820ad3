"""Everything that is measured on a recording before any model sees it."""

from dataclasses import dataclass

import numpy as np

from fqrs_shared.evidence import MedianBeat
from fqrs_shared.leads import STANDARD_LEADS
from fqrs_shared.metadata import Filters
from fqrs_shared.recording import Recording
from fqrs_shared.result import Beat, Measurements, Window
from fqrs_shared.scores import Conduction
from fqrs_worker.analysis.beats.averaging import Average
from fqrs_worker.analysis.beats.cutting import CENTRE
from fqrs_worker.analysis.beats.delineation import Bounds
from fqrs_worker.analysis.beats.segmentation import Segmentation
from fqrs_worker.analysis.fragmentation.micro import Decomposition
from fqrs_worker.analysis.fragmentation.notches import Bends
from fqrs_worker.analysis.fragmentation.notching import Notching
from fqrs_worker.analysis.kernel import (
    MS_PER_SAMPLE,
    RATE_HZ,
    Indices,
    Signals,
)
from fqrs_worker.analysis.quality.bandwidth import check_bandwidth
from fqrs_worker.analysis.quality.findings import Findings


@dataclass(frozen=True)
class Measured:
    strip: Recording
    window: Window
    beats: tuple[Beat, ...]
    measurements: Measurements
    median_beat: MedianBeat
    # For the leads that can be scored.
    features: dict[str, dict[str, float]]
    notches: Bends
    notching: dict[str, Notching]
    conduction: Conduction
    # The samples themselves show a filter near 40 Hz. A stated one may have been for the display alone.
    filtered: bool
    decomposition: Decomposition | None
    findings: Findings

    @property
    def warning_codes(self) -> set[str]:
        return {warning.code for warning in self.findings.warnings}


def median_beat_of(
    average: Average,
    rows: Indices,
    beats: Segmentation,
    bounds: Bounds,
    t_end: int | None,
    decomposition: Decomposition | None,
) -> MedianBeat:
    starts_ms = (beats.centres[beats.used] - CENTRE) * MS_PER_SAMPLE
    return MedianBeat(
        sampling_rate_hz=RATE_HZ,
        leads={STANDARD_LEADS[row]: average.beat[row] for row in rows},
        onset_ms=bounds.onset * MS_PER_SAMPLE,
        offset_ms=bounds.offset * MS_PER_SAMPLE,
        t_end_ms=t_end and t_end * MS_PER_SAMPLE,
        qrs_original=decomposition.original if decomposition else None,
        qrs_dipolar=decomposition.dipolar if decomposition else None,
        qrs_residue=decomposition.residue if decomposition else None,
        beat_starts_ms=tuple(starts_ms.round(1).tolist()),
    )


def beat_marks(beats: Segmentation, window: Window) -> tuple[Beat, ...]:
    times = np.stack([beats.onsets, beats.peaks, beats.offsets], axis=1) * MS_PER_SAMPLE + window.start_ms
    times = times.clip(window.start_ms, window.end_ms).round(1)
    return tuple(
        Beat(r_ms=peak, onset_ms=onset, offset_ms=offset, used=used)
        for (onset, peak, offset), used in zip(times.tolist(), beats.used.tolist(), strict=True)
    )


def is_filtered(findings: Findings, signals: Signals, rows: Indices) -> bool:
    """Asks the bandwidth check again, without the cart's word."""
    warned = any(warning.code == "low_pass_filter" for warning in findings.warnings)
    return warned and any(check_bandwidth(Filters(), signals[rows[::2]]))
