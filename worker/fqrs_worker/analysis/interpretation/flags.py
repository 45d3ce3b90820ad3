"""The risk dichotomies of Hnatkova et al. 2022."""

from typing import Final

from fqrs_shared.metadata import Metadata
from fqrs_shared.result import Flags, Fragmentation, Measurements, MicroFragmentation
from fqrs_worker.analysis.fragmentation.regions import macro_fragmentation
from fqrs_worker.analysis.interpretation.subject import Subject

HEART_RATE_BPM: Final = 75.0
QRS_MS: Final = 120.0
QTC_MS: Final = 450.0
TCRT_DEG: Final = 110.0
AGE_YEARS: Final = 65


def dichotomise(
    measurements: Measurements, scores: Fragmentation, micro: MicroFragmentation, meta: Metadata
) -> Flags:
    return Flags(
        heart_rate_above_75_bpm=_above(measurements.heart_rate_bpm, HEART_RATE_BPM),
        qrs_above_120_ms=_above(measurements.qrs_duration_ms, QRS_MS),
        qtc_above_450_ms=_above(measurements.qtc_ms, QTC_MS),
        tcrt_above_110_deg=_above(measurements.tcrt_deg, TCRT_DEG),
        micro_fragmentation_above_3_5_percent=micro.abnormal,
        macro_fragmentation=macro_fragmentation(scores.leads),
        age_above_65_years=_above(Subject.of(meta).age_years, AGE_YEARS),
    )


def _above(value: float | None, limit: float) -> bool | None:
    return None if value is None else value > limit
