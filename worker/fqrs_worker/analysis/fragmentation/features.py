"""The inputs of the lead models, and the notches that go with them."""

from collections.abc import Sequence
from typing import Final

import numpy as np

from fqrs_worker.analysis.beats.averaging import Average
from fqrs_worker.analysis.beats.delineation import Bounds
from fqrs_worker.analysis.fragmentation.notch_features import NOTCH_LABELS, notch_features
from fqrs_worker.analysis.fragmentation.notches import TAIL, Bends, describe_notches
from fqrs_worker.analysis.fragmentation.villa_features import VILLA_LABELS, villa_features
from fqrs_worker.analysis.kernel import ROW, Indices, Signals, kernel

# A worker refuses models of another version. To keep old ones working, rename a feature that changes.
FEATURE_VERSION: Final = 1
FEATURE_LABELS: Final = VILLA_LABELS | NOTCH_LABELS
FEATURE_NAMES: Final = tuple(FEATURE_LABELS)
FEATURE_SETS: Final = {"villa": tuple(VILLA_LABELS), "notch": FEATURE_NAMES}


def describe_leads(
    leads: Sequence[str], signals: Signals, average: Average, bounds: Bounds
) -> tuple[dict[str, dict[str, float]], Bends]:
    """Each lead's features by name, and its notches."""
    rows = np.array([ROW[lead] for lead in leads], dtype=np.int64)
    notches = describe_notches(leads, average.beat[rows, bounds.onset : bounds.offset + 1 + TAIL])
    table = np.hstack(
        [
            villa_features(average.beat[rows], bounds, _spread_uv(signals, rows)),
            notch_features(average, bounds, rows),
        ]
    )
    features = [dict(zip(FEATURE_NAMES, values, strict=True)) for values in table.tolist()]
    return dict(zip(leads, features, strict=True)), notches


@kernel
def _spread_uv(signals: Signals, rows: Indices) -> Signals:
    """The standard deviation of every fourth sample."""
    spread_uv, count = np.empty(len(rows), dtype=np.float32), (signals.shape[1] + 3) // 4
    for index in range(len(rows)):
        row, total, power = signals[rows[index]], 0.0, 0.0
        for step in range(count):
            value = np.float64(row[4 * step])
            total, power = total + value, power + value * value
        spread_uv[index] = np.sqrt(max(0.0, power / count - (total / count) ** 2))
    return spread_uv
