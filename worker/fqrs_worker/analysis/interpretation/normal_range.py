"""Where a micro-fragmentation value stands among normal ECGs."""

from typing import Final

import numpy as np

# Percentile to percent, in the normal records of PTB-XL and Chapman-Shaoxing; `fqrs accuracy` prints them.
NORMAL_PERCENTILES: Final = {
    0: 1.03,
    1: 1.4,
    5: 1.72,
    10: 1.92,
    25: 2.33,
    50: 2.86,
    75: 3.53,
    90: 4.33,
    95: 4.68,
    99: 5.67,
    100: 9.91,
}


def normal_percentile(percent: float) -> float:
    return float(np.interp(percent, list(NORMAL_PERCENTILES.values()), list(NORMAL_PERCENTILES)))
