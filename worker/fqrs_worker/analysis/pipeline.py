"""The analysis: a pure function from a recording to a result, in the order of the papers' block diagram."""

from fqrs_shared.errors import RejectionError
from fqrs_shared.evidence import Evidence
from fqrs_shared.recording import Recording
from fqrs_shared.result import Result
from fqrs_worker.analysis.beats.averaging import average_beats
from fqrs_worker.analysis.beats.delineation import delineate
from fqrs_worker.analysis.beats.intervals import measure_intervals
from fqrs_worker.analysis.beats.peaks import find_beats
from fqrs_worker.analysis.beats.segmentation import segment
from fqrs_worker.analysis.fragmentation.conduction import classify_conduction, set_aside_own_notches
from fqrs_worker.analysis.fragmentation.features import describe_leads
from fqrs_worker.analysis.fragmentation.micro import decompose_qrs
from fqrs_worker.analysis.fragmentation.notching import measure_notching
from fqrs_worker.analysis.fragmentation.scoring import score_leads
from fqrs_worker.analysis.interpretation.categories import lead_burdens, weigh_burden
from fqrs_worker.analysis.interpretation.subject import Subject
from fqrs_worker.analysis.measured import Measured, beat_marks, is_filtered, median_beat_of
from fqrs_worker.analysis.options import Options
from fqrs_worker.analysis.outcome import evidence_of, rejection_of, result_of
from fqrs_worker.analysis.quality.inspection import (
    inspect_detection,
    inspect_leads,
    inspect_measurements,
    inspect_samples,
)
from fqrs_worker.analysis.quality.recording import check_recording
from fqrs_worker.analysis.signal.strip import clean, prepare
from fqrs_worker.analysis.signal.window import cleanest_window, cut


def measure(recording: Recording) -> Measured:
    """Everything before the models. Raises RejectionError if the recording cannot be measured."""
    check_recording(recording)
    stretch, window = cut(recording, cleanest_window(recording))
    raw, blocked, findings = inspect_samples(stretch)
    strip = prepare(raw, blocked, stretch.sampling_rate_hz, findings.usable_rows())

    detection = find_beats(strip.signals, strip.blocked, findings.usable_rows())
    findings = inspect_detection(findings, detection)
    signals = clean(strip, detection.beats)
    beats = segment(signals[detection.rows_agreeing], detection.beats, strip)
    average = average_beats(signals, beats)
    findings = inspect_leads(findings, average, beats.bounds)

    rows, independent = findings.usable_rows(), findings.independent_leads(average.beat)
    bounds = delineate(average.beat, rows, beats.earliest_onset)
    intervals = measure_intervals(beats, strip.blocked, average.beat[rows], independent, bounds)
    findings = inspect_measurements(
        findings, stretch.meta.filters, strip, signals, beats, average, bounds, intervals
    )

    features, notches = describe_leads(findings.scored_leads(), signals, average, bounds)
    decomposition = None if independent is None else decompose_qrs(independent[:, bounds.span])
    median_beat = median_beat_of(average, rows, beats, bounds, intervals.t_end, decomposition)
    conduction = classify_conduction(median_beat.leads, bounds, beats.paced)
    notches = set_aside_own_notches(notches, conduction)
    return Measured(
        strip=stretch,
        window=window,
        beats=beat_marks(beats, window),
        measurements=intervals.measurements,
        median_beat=median_beat,
        features=features,
        notches=notches,
        notching=measure_notching(notches, average, bounds),
        conduction=conduction,
        filtered=is_filtered(findings, signals, rows),
        decomposition=decomposition,
        findings=findings,
    )


def analyze(recording: Recording, options: Options | None = None) -> Result:
    """An ECG that cannot be measured gives a rejected result, not an exception."""
    return _run(recording, options or Options())[0]


def examine(recording: Recording, options: Options | None = None) -> tuple[Result, Evidence]:
    """The result of `analyze`, and what a report needs to show why."""
    options = options or Options()
    result, measured = _run(recording, options)
    return result, evidence_of(recording, measured, result, options)


def _run(recording: Recording, options: Options) -> tuple[Result, Measured | None]:
    try:
        measured = measure(recording)
    except RejectionError as error:
        return rejection_of(recording, error, options), None
    qrs_ms = measured.measurements.qrs_duration_ms or 0
    burden = weigh_burden(measured, Subject.of(recording.meta), options.normal_reference)
    parts = lead_burdens(measured, burden)
    scores = score_leads(
        measured.features, measured.notches, parts, qrs_ms, options.lead_model, options.cut_points
    )
    return result_of(recording, measured, scores, burden, options), measured
