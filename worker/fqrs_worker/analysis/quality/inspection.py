"""Which checks run at each stage of the analysis, and in what order."""

import numpy as np

from fqrs_shared.errors import RejectionError
from fqrs_shared.leads import INDEPENDENT_LEADS
from fqrs_shared.metadata import Filters
from fqrs_shared.recording import Recording
from fqrs_worker.analysis.beats.averaging import Average
from fqrs_worker.analysis.beats.delineation import Bounds
from fqrs_worker.analysis.beats.intervals import Intervals
from fqrs_worker.analysis.beats.peaks import Detection
from fqrs_worker.analysis.beats.segmentation import Segmentation
from fqrs_worker.analysis.kernel import ROW, Mask, Signals
from fqrs_worker.analysis.quality.amplitude import check_amplitudes, check_gross_unit
from fqrs_worker.analysis.quality.artefacts import check_artefacts
from fqrs_worker.analysis.quality.bandwidth import check_bandwidth
from fqrs_worker.analysis.quality.calibration import find_calibration_pulses
from fqrs_worker.analysis.quality.completeness import check_complete
from fqrs_worker.analysis.quality.copies import check_copies
from fqrs_worker.analysis.quality.findings import Fault, Findings
from fqrs_worker.analysis.quality.interruptions import (
    bridge_interruptions,
    check_interruptions,
    check_own_gaps,
)
from fqrs_worker.analysis.quality.limb_leads import (
    check_arm_electrodes,
    check_limb_identity,
    reconcile_limb_leads,
)
from fqrs_worker.analysis.quality.noise import check_lead_noise, check_remaining_noise
from fqrs_worker.analysis.quality.plateaus import check_plateaus
from fqrs_worker.analysis.quality.qrs_shape import check_shape, check_width
from fqrs_worker.analysis.quality.resolution import check_resolution, measure_grain
from fqrs_worker.analysis.quality.rhythm import check_rhythm
from fqrs_worker.analysis.quality.simultaneity import check_in_step, check_simultaneous
from fqrs_worker.analysis.signal.strip import Strip, stack_leads


def inspect_samples(stretch: Recording) -> tuple[Signals, Mask, Findings]:
    """The raw rows with their interruptions bridged, where those are, and what is wrong with the leads."""
    (raw, leads), rate_hz = stack_leads(stretch), stretch.sampling_rate_hz
    check_gross_unit(raw)
    pulses = find_calibration_pulses(raw[[ROW[lead] for lead in INDEPENDENT_LEADS if lead in leads]], rate_hz)
    grain = measure_grain(raw, np.array([ROW[lead] for lead in stretch.leads]))
    has_limbs = "I" in leads and "II" in leads
    derived = has_limbs and reconcile_limb_leads(raw, pulses)
    findings = Findings(stretch.meta.warnings, limb_leads_are_derived=derived).plus(
        [Fault("missing_lead", np.array([row for lead, row in ROW.items() if lead not in leads]))],
        check_limb_identity(raw, pulses, rate_hz, grain.step_uv) if has_limbs and not derived else (),
    )
    findings = findings.plus(check_own_gaps(raw, findings.usable_rows()))
    missing = bridge_interruptions(raw, findings.usable_rows(), pulses, rate_hz, grain.step_uv)
    blocked = missing | pulses
    findings = findings.plus(
        check_interruptions(missing, pulses, rate_hz), check_plateaus(raw, blocked, rate_hz, grain)
    )
    rows = findings.usable_rows()
    return raw, blocked, findings.plus(check_resolution(grain), check_copies(raw, rows))


def inspect_detection(findings: Findings, detection: Detection) -> Findings:
    findings = findings.plus(check_in_step(detection))
    if not len(detection.rows_agreeing):
        findings.usable_rows()  # The leads' own faults are the better reason.
        raise RejectionError("no_heartbeats", "No heartbeats stand out from the noise.")
    return findings


def inspect_leads(findings: Findings, average: Average, rough: Bounds) -> Findings:
    """Decides which leads of the median beat are measured."""
    rows = findings.usable_rows()
    findings = findings.plus(check_amplitudes(average, rows))
    check_shape(average.beat[rows], rough, average.paced)
    return findings.plus(check_lead_noise(average, rough))


def inspect_measurements(
    findings: Findings,
    filters: Filters,
    strip: Strip,
    signals: Signals,
    beats: Segmentation,
    average: Average,
    bounds: Bounds,
    intervals: Intervals,
) -> Findings:
    """What leaves the ECG measurable, but less sure."""
    rows, unusable = findings.usable_rows(), findings.faults
    check_simultaneous(bounds, rows)
    return findings.plus(
        check_rhythm(beats, intervals.rr_ms),
        check_width(bounds),
        check_remaining_noise(average.noise_uv, unusable),
        check_artefacts(signals, strip.blocked, beats, average.beat, rows),
        check_bandwidth(filters, signals[rows[::2]]),
        check_arm_electrodes(average.beat, bounds, beats.paced, unusable),
        check_complete(intervals, unusable),
    )
