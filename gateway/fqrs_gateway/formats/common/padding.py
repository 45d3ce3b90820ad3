"""Finds the padding with which formats of a fixed length fill a shorter recording."""

from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

# Real leads never all stand still for this long and then jump.
_SHORTEST_PADDING_S: Final = 0.01
_JUMP_UV: Final = 25.0
# As to the digital minimum. No heart moves every lead this far in one sample.
_IMPOSSIBLE_JUMP_UV: Final = 2000.0
# No heart rests for this long on exactly one value.
STILL_END_S: Final = 2.0


def padded_end(microvolts: NDArray[np.floating[Any]], rate_hz: float) -> int:
    """How many of the last samples are padding. A row is a lead."""
    last = microvolts[:, -1:]
    moving = np.flatnonzero(((microvolts != last) & ~(np.isnan(microvolts) & np.isnan(last))).any(axis=0))
    if not moving.size:
        return 0
    count = int(microvolts.shape[1] - 1 - moving[-1])
    if np.isnan(last).all() or count >= STILL_END_S * rate_hz or (count > 1 and is_leap(microvolts, count)):
        return count
    jumps = (np.abs(microvolts[:, moving[-1]] - last[:, 0]) > _JUMP_UV).any()
    return count if jumps and count >= max(2, _SHORTEST_PADDING_S * rate_hz) else 0


def is_leap(microvolts: NDArray[np.floating[Any]], count: int) -> bool:
    """Whether every lead leaps to its last `count` samples."""
    return bool((np.abs(microvolts[:, -count - 1] - microvolts[:, -1]) > _IMPOSSIBLE_JUMP_UV).all())
