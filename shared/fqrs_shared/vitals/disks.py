"""How much room a folder's volume has."""

import os
from pathlib import Path
from typing import Final, NamedTuple

# With less, the next few ECGs would not fit.
FULL_BYTES: Final = 4 * 2**20
_LOW_SHARE: Final = 0.1


class Disk(NamedTuple):
    free_bytes: int
    size_bytes: int

    @property
    def is_full(self) -> bool:
        return self.free_bytes < FULL_BYTES

    @property
    def is_low(self) -> bool:
        return self.free_bytes < _LOW_SHARE * self.size_bytes

    def describe(self, path: Path) -> str:
        state = "full" if self.is_full else "nearly full"
        return f"The disk under {path} is {state}: {self.free_bytes / 1e6:.0f} MB are free."


def disk_of(path: Path) -> Disk | None:
    """None if the system cannot say. A volume that has no inodes left has no room."""
    try:
        volume = os.statvfs(path)
    except OSError:
        return None
    blocks = volume.f_bfree if os.geteuid() == 0 else volume.f_bavail
    has_inodes = volume.f_favail > 0 or volume.f_files == 0
    return (
        Disk(blocks * volume.f_frsize * has_inodes, volume.f_blocks * volume.f_frsize)
        if volume.f_blocks
        else None
    )
