"""Phase-rectified signal averaging of the QRS, as in Villa's Figure 4."""

from typing import Final

import numpy as np

from fqrs_worker.analysis.kernel import MS_PER_SAMPLE, Floats, Signals, kernel, samples

# The curve is 40 ms long.
_REACH: Final = samples(20)


@kernel
def prsa_features(beat: Signals, onset: int, offset: int) -> Floats:
    """For each lead: the curve's mean derivative, and the slope and intercept of its linear fit, per ms."""
    features, curve = np.empty((len(beat), 3)), np.empty(2 * _REACH + 1)
    for lead in range(len(beat)):
        row, level, moment, spread = beat[lead], 0.0, 0.0, 0.0
        for step in range(len(curve)):
            total, time_ms = 0.0, (step - _REACH) * MS_PER_SAMPLE
            for anchor in range(onset, offset + 1):
                # Windows about falling samples are inverted, so that all follow one trend.
                total += np.sign(row[anchor + 1] - row[anchor - 1]) * row[anchor + step - _REACH]
            curve[step] = value = total / (offset + 1 - onset)
            level, moment, spread = level + value, moment + value * time_ms, spread + time_ms * time_ms
        features[lead, 0] = (curve[-1] - curve[0]) / (2 * _REACH * MS_PER_SAMPLE)
        features[lead, 1] = moment / spread
        features[lead, 2] = level / len(curve) - moment / spread * _REACH * MS_PER_SAMPLE
    return features
