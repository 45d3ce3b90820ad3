"""The inputs of the lead models, and the notches that go with them."""

from collections.abc import Sequence
from typing import Final

import numpy as np

from fqrs_shared.result import Notch
from fqrs_worker.analysis.beats.averaging import Average
from fqrs_worker.analysis.beats.delineation import Bounds
from fqrs_worker.analysis.fragmentation.notch_features import NOTCH_LABELS, notch_features
from fqrs_worker.analysis.fragmentation.notches import describe_notches
from fqrs_worker.analysis.fragmentation.villa_features import VILLA_LABELS, villa_features
from fqrs_worker.analysis.kernel import MS_PER_SAMPLE, ROW, Signals

# A worker refuses models of another version. To keep old ones working, rename a feature that changes.
FEATURE_VERSION: Final = 1
FEATURE_LABELS: Final = VILLA_LABELS | NOTCH_LABELS
FEATURE_NAMES: Final = tuple(FEATURE_LABELS)
FEATURE_SETS: Final = {"villa": tuple(VILLA_LABELS), "notch": FEATURE_NAMES}


def describe_leads(
    leads: Sequence[str], signals: Signals, average: Average, bounds: Bounds
) -> tuple[dict[str, dict[str, float]], dict[str, tuple[Notch, ...]]]:
    """Each lead's features by name, and the notches between its own onset and offset."""
    rows = np.array([ROW[lead] for lead in leads], dtype=np.int64)
    notches = {}
    for lead, row in zip(leads, rows, strict=True):
        onset = int(bounds.lead_onsets[row])
        own = average.beat[row, onset : bounds.lead_offsets[row] + 1]
        notches[lead] = describe_notches(own, (onset - bounds.onset) * MS_PER_SAMPLE) or describe_notches(
            average.beat[row, bounds.span], 0
        )
    table = np.hstack(
        [
            villa_features(average.beat[rows], bounds, signals[rows, ::4].std(axis=1)),
            notch_features(average, bounds, rows),
        ]
    )
    features = [dict(zip(FEATURE_NAMES, values, strict=True)) for values in table.tolist()]
    return dict(zip(leads, features, strict=True)), notches
