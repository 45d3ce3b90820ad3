"""Tells glibc's allocator which freed memory to keep."""

import ctypes
from contextlib import suppress
from typing import Final

# From malloc.h.
_M_TRIM_THRESHOLD: Final = -1
_M_MMAP_THRESHOLD: Final = -3
# An ordinary ECG needs no larger block.
_KEPT_BLOCK_BYTES: Final = 2 * 2**20


def keep_ordinary_blocks(blocks: int = 2) -> None:
    """Keep that many blocks' worth for the next ECG, and give the rest back.

    By itself glibc gives an ordinary ECG's arrays back, to fault them in again for the next; and after a
    large ECG it keeps blocks of up to 32 MiB, apart for each thread.
    """
    with suppress(AttributeError, OSError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _KEPT_BLOCK_BYTES)
        mallopt(_M_TRIM_THRESHOLD, blocks * _KEPT_BLOCK_BYTES)
