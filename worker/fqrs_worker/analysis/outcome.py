"""From what was measured to the result and its evidence."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Final, cast

import numpy as np

from fqrs_models.normal import NormalReference
from fqrs_shared.errors import RejectionError
from fqrs_shared.evidence import Evidence, MedianBeat
from fqrs_shared.leads import SCORED_LEADS
from fqrs_shared.metadata import Notice
from fqrs_shared.recording import Recording
from fqrs_shared.result import (
    ABNORMAL_PERCENT,
    DetectorScore,
    Fragmentation,
    Interpretation,
    MicroFragmentation,
    ModelId,
    Result,
)
from fqrs_worker.analysis.fragmentation.micro import Decomposition
from fqrs_worker.analysis.fragmentation.scoring import find_drivers
from fqrs_worker.analysis.interpretation.categories import Burden, grade_micro_fragmentation
from fqrs_worker.analysis.interpretation.flags import dichotomise
from fqrs_worker.analysis.interpretation.subject import Subject
from fqrs_worker.analysis.interpretation.text import explain, named_leads
from fqrs_worker.analysis.kernel import Signals, samples
from fqrs_worker.analysis.measured import Measured
from fqrs_worker.analysis.options import Detector, Options
from fqrs_worker.analysis.signal.window import WINDOW_MS, cut

# Single precision has steps of 0.5 at this size, so adding it and taking it away rounds to 0.5 µV.
_ROUNDER: Final = np.float32(1.5 * 2**22)
_DRAWN_PERCENTILES: Final = (0, 1, 5, 10, 25, 50, 75, 90, 95, 97, 99, 100)


def result_of(
    recording: Recording, measured: Measured, scores: Fragmentation, burden: Burden, options: Options
) -> Result:
    subject, reference = Subject.of(recording.meta), options.normal_reference
    micro = _micro_fragmentation(measured.decomposition, subject, reference)
    micro_category = grade_micro_fragmentation(measured, micro.normal_percentile)
    interpretation = Interpretation(
        fragmentation=burden.category,
        micro_fragmentation=micro_category,
        text=explain(measured, burden, micro_category, subject),
        leads=named_leads(burden),
        conduction=measured.conduction,
        reference=f"{reference.name} {reference.version}",
    )
    detectors = _run_detectors(measured.median_beat, options.detectors)
    unscored = [
        Notice(code="detector_not_scored", message=f"The detector {name} lacks a lead it needs.")
        for name, detector in detectors.items()
        if detector.score is None
    ]
    return Result.about(
        recording.ecg_id,
        recording.meta,
        status="scored" if len(measured.features) == len(SCORED_LEADS) else "partial",
        warnings=measured.findings.plus(unscored).notices(),
        interpretation=interpretation,
        window=measured.window,
        measurements=measured.measurements,
        flags=dichotomise(measured.measurements, scores, micro, recording.meta),
        beats=measured.beats,
        fqrs=scores.model_copy(update={"burden": burden.total, "burden_percentile": burden.percentile}),
        micro_fragmentation=micro,
        detectors=detectors,
        model=_model_id(options),
    )


def rejection_of(recording: Recording, error: RejectionError, options: Options) -> Result:
    return Result.rejected(
        recording.ecg_id, recording.meta, error.code, error.message, model=_model_id(options)
    )


def evidence_of(
    recording: Recording, measured: Measured | None, result: Result, options: Options
) -> Evidence:
    if measured is None:
        count = min(recording.sample_count, max(1, samples(WINDOW_MS, recording.sampling_rate_hz)))
        return Evidence(cut(recording, slice(0, count))[0])
    drivers = find_drivers(measured.features, result.fqrs, options.lead_model)
    subject, normal = Subject.of(recording.meta), options.normal_reference.micro_fragmentation_percent
    percents = {
        rank: round(normal.value_at(rank, subject.sex, subject.age_years), 2) for rank in _DRAWN_PERCENTILES
    }
    return Evidence(measured.strip, _for_drawing(measured.median_beat), measured.features, drivers, percents)


def _for_drawing(beat: MedianBeat) -> MedianBeat:
    """In steps that no drawing shows, which take less than half the storage."""

    def rounded(values: Signals) -> Signals:
        return np.asarray(values + _ROUNDER - _ROUNDER)

    arrays = {name: rounded(value) for name, value in vars(beat).items() if isinstance(value, np.ndarray)}
    leads = dict(zip(beat.leads, rounded(np.array(list(beat.leads.values()))), strict=True))
    return replace(beat, leads=leads, **cast(dict[str, Any], arrays))


def _model_id(options: Options) -> ModelId:
    return ModelId(name=options.lead_model.name, version=options.lead_model.version)


def _micro_fragmentation(
    decomposition: Decomposition | None, subject: Subject, reference: NormalReference
) -> MicroFragmentation:
    if decomposition is None:
        return MicroFragmentation()
    percent, normal = round(decomposition.percent, 3), reference.micro_fragmentation_percent
    return MicroFragmentation(
        percent=percent,
        figure_1_percent=round(decomposition.figure_1_percent, 3),
        component_percent=tuple(round(share, 3) for share in decomposition.component_percent),
        abnormal=percent > ABNORMAL_PERCENT,
        normal_percentile=round(normal.percentile_of(percent, subject.sex, subject.age_years), 1),
    )


def _run_detectors(median_beat: MedianBeat, detectors: Sequence[Detector]) -> dict[str, DetectorScore]:
    scores = {}
    for detector in detectors:
        score = detector.score(median_beat)
        scores[detector.name] = DetectorScore(score=score and round(score, 3), version=detector.version)
    return scores
