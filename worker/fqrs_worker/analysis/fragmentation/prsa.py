"""Phase-rectified signal averaging of the QRS, as in Villa's Figure 4."""

from typing import Final

import numpy as np

from fqrs_worker.analysis.kernel import MS_PER_SAMPLE, Floats, Signals, samples

# The curve is 40 ms long.
_REACH: Final = samples(20)
_OFFSETS: Final = np.arange(-_REACH, _REACH + 1)


def prsa_features(beat: Signals, onset: int, offset: int) -> Floats:
    """For each lead: the curve's mean derivative, and the slope and intercept of its linear fit, per ms."""
    anchors = np.arange(onset, offset + 1)
    # Windows about falling samples are inverted, so that all follow one trend.
    direction = np.sign(beat[:, anchors + 1] - beat[:, anchors - 1])
    curve = np.einsum("la,law->lw", direction, beat[:, anchors[:, None] + _OFFSETS]) / len(anchors)
    time_ms = _OFFSETS * MS_PER_SAMPLE
    slope = curve @ time_ms / (time_ms @ time_ms)
    derivative = (curve[:, -1] - curve[:, 0]) / (time_ms[-1] - time_ms[0])
    return np.stack([derivative, slope, curve.mean(axis=1) + slope * time_ms[0]], axis=1)
