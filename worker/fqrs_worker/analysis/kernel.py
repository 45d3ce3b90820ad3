"""Array types, the analysis rate, the order of leads, and the compiler for inner loops."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, Final, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from fqrs_shared.leads import INDEPENDENT_LEADS, STANDARD_LEADS

Signals = NDArray[np.float32]
Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

# Every recording is brought to this rate, so that no feature depends on the cart's.
RATE_HZ: Final = 500.0
MS_PER_SAMPLE: Final = 1000 / RATE_HZ

# Every array of leads has its rows in this order.
ROW: Final = {lead: row for row, lead in enumerate(STANDARD_LEADS)}
INDEPENDENT_ROWS: Final = np.array([ROW[lead] for lead in INDEPENDENT_LEADS])

# Numba's cache watches only a kernel's own file, yet compiles in the constants and kernels of others.
# With this in their names, no kernel outlives an upgrade.
_SOURCE_CHECKSUM: Final = zlib.crc32(
    b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.rglob("*.py"))))
)

_Function = TypeVar("_Function", bound=Callable[..., Any])


def samples(duration_ms: float, rate_hz: float = RATE_HZ) -> int:
    return round(duration_ms * rate_hz / 1000)


def kernel(function: _Function) -> _Function:
    """Compiles on first use, reordering sums so that loops vectorise. That folds np.isfinite away."""
    options: dict[str, Any] = {
        "fastmath": {"reassoc", "contract", "arcp", "nsz"},
        "error_model": "numpy",
        "nogil": True,
        "no_cfunc_wrapper": True,
    }
    function.__qualname__ += f"_{_SOURCE_CHECKSUM:08x}"
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No writable cache folder: compile in every process.
        return cast(_Function, numba.njit(**options)(function))


def median(values: NDArray[Any]) -> Any:
    """`np.median` along the last axis, for small, finite arrays, at a tenth of its overhead."""
    ordered = values.copy()
    ordered.sort()
    # Of one axis this gives scalars, whose sums are much quicker than those of arrays.
    ranks, count = ordered.T, values.shape[-1]
    return (ranks[count // 2] if count % 2 else (ranks[count // 2] + ranks[count // 2 - 1]) / 2).T
