"""Intervals against the cart's, micro-fragmentation against the published figures, and what gets scored."""

from collections import Counter
from collections.abc import Sequence
from typing import Final

import numpy as np

from fqrs_research.accuracy.cells import mean_and_sd, share
from fqrs_research.accuracy.reference import GROUPS, Record, Reference, Rows
from fqrs_shared.result import ABNORMAL_PERCENT
from fqrs_worker.analysis import analyze
from fqrs_worker.analysis.signal.window import cut

_CART_COLUMNS: Final = {
    "Heart rate (bpm)": ("heart_rate_bpm", "cart_heart_rate_bpm"),
    "QRS duration (ms)": ("qrs_duration_ms", "cart_qrs_ms"),
    "QT (ms)": ("qt_ms", "cart_qt_ms"),
}


def compare_with_cart(reference: Reference) -> Rows:
    rows = []
    for group, held_out in GROUPS.items():
        for label, (ours, theirs) in _CART_COLUMNS.items():
            records = [each for each in reference.records if each.facts[theirs] and each.held_out == held_out]
            values = [
                (getattr(each.result.measurements, ours), float(each.facts[theirs])) for each in records
            ]
            errors = [value - cart for value, cart in values if value is not None]
            rows.append(
                {
                    "Patients": group,
                    "Measure": label,
                    "ECGs": str(len(records)),
                    "Measured": share(len(errors), len(records)),
                    "Error": mean_and_sd(errors),
                }
            )
    return rows


def normal_records(reference: Reference) -> list[Record]:
    return [each for each in reference.records if each.facts["normal"] == "1" and _percent(each) is not None]


def _percent(record: Record) -> float | None:
    return record.result.micro_fragmentation.percent


def describe_micro_fragmentation(reference: Reference) -> Rows:
    normal = normal_records(reference)
    wide = [each for each in reference.records if each.result.flags.qrs_above_120_ms and _percent(each)]
    return [
        _distribution("Normal, held out", [each for each in normal if each.held_out], "percent"),
        _distribution("Normal, all", normal, "percent"),
        _distribution("Normal, all, as `figure_1_percent`", normal, "figure_1_percent"),
        _distribution("QRS above 120 ms, all", wide, "percent"),
    ]


def _distribution(label: str, records: Sequence[Record], reading: str) -> dict[str, str]:
    found = [each.result.micro_fragmentation for each in records]
    values = np.array([getattr(each, reading) for each in found] or [np.nan])
    low, middle, high = np.percentile(values, [25, 50, 75])
    first, second = np.mean([each.component_percent or () for each in found] or [(np.nan,) * 2], axis=0)[:2]
    return {
        "ECGs": label,
        "Count": str(len(records)),
        "Median (quartiles)": f"{middle:.2f}% ({low:.2f}–{high:.2f})",
        "Above 3.5%": share((values > ABNORMAL_PERCENT).sum(), len(records)),
        "Components 1 / 2": f"{first:.0f} / {second:.0f}" if reading == "percent" else "–",
    }


def compare_halves(reference: Reference) -> Rows:
    pairs = []
    for _, recording in reference.read_each([each for each in reference.records if each.held_out], "Halves"):
        middle = recording.sample_count // 2
        halves = (cut(recording, span)[0] for span in (slice(0, middle), slice(middle, 2 * middle)))
        pairs.append([analyze(half).micro_fragmentation.percent for half in halves])
    first, second = np.array([pair for pair in pairs if None not in pair], dtype=float).reshape(-1, 2).T
    flips = (first > ABNORMAL_PERCENT) != (second > ABNORMAL_PERCENT)
    return [
        {
            "ECGs": str(len(first)),
            "Difference (points)": f"{np.mean(second - first):+.2f} ± {np.std(second - first, ddof=1):.2f}",
            "Median absolute difference": f"{np.median(np.abs(second - first)):.2f}",
            "Correlation": f"{np.corrcoef(first, second)[0, 1]:.3f}",
            "Cross 3.5%": share(flips.sum(), len(flips)),
        }
    ]


def count_outcomes(reference: Reference) -> Rows:
    results = [each.result for each in reference.records]
    counts = Counter(f"status `{result.status}`" for result in results)
    codes = Counter(code for result in results for code in {notice.code for notice in result.warnings})
    counts.update({f"warning `{code}`": count for code, count in codes.most_common()})
    return [{"Outcome": name, "ECGs": str(n), "Share": share(n, len(results))} for name, n in counts.items()]
