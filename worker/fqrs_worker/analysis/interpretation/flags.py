"""The risk dichotomies of Hnatkova et al. 2022."""

from datetime import date
from typing import Final

from fqrs_shared.metadata import Metadata
from fqrs_shared.result import Flags, Fragmentation, Measurements, MicroFragmentation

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
        macro_fragmentation=_notched_in_several_leads(scores),
        age_above_65_years=_above(_age_years(meta), AGE_YEARS),
    )


def _above(value: float | None, limit: float) -> bool | None:
    return None if value is None else value > limit


def _notched_in_several_leads(scores: Fragmentation) -> bool | None:
    calls = [lead.call for lead in scores.leads.values()]
    if calls.count("present") > 1:
        return True
    return None if calls.count("present") + calls.count(None) > 1 else False


def _age_years(meta: Metadata) -> int | None:
    try:
        born = date.fromisoformat(meta.patient.birth_date or "")
        taken = date.fromisoformat((meta.acquired_at or "")[:10])
    except ValueError:
        return None
    age = taken.year - born.year - ((taken.month, taken.day) < (born.month, born.day))
    return age if age >= 0 else None
