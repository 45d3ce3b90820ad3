"""Cuts a byte stream into MLLP frames, in linear time and bounded memory."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Final

RECEIVE_BYTES: Final = 2**16

_START: Final = b"\x0b"
# The standard's end is 1C 0D. Some senders end with 1C alone, so what follows it counts as filler.
_END: Final = re.compile(rb"\x1c(?![!-~])")
_HEAD_BYTES: Final = 8192


@dataclass(frozen=True)
class Frame:
    payload: bytes


@dataclass(frozen=True)
class Overflow:
    """A frame that outgrew its room, reported at once. The rest of it is skipped."""

    head: bytes
    size_bytes: int


def frame(payload: bytes) -> bytes:
    return _START + payload + b"\x1c\r"


class Framer:
    """Whatever lies between frames is filler. `has_room` is asked for each size that a frame reaches."""

    def __init__(self, has_room: Callable[[int], bool]) -> None:
        self._has_room = has_room
        self._buffer = bytearray()
        self._skipping = False
        self.in_frame = False

    def feed(self, chunk: bytes) -> Iterator[Frame | Overflow]:
        data, position = chunk, 0
        while True:
            if not self.in_frame:
                position = data.find(_START, position) + 1
                if not position:
                    return
                self.in_frame, self._skipping = True, False
            end = _END.search(data, position)
            if end is None:
                yield from self._grow(data[position:])
                return
            yield from self._grow(data[position : end.start()])
            self.in_frame, position = False, end.end()
            if not self._skipping:
                yield Frame(self._take())

    def _grow(self, data: bytes) -> Iterator[Overflow]:
        if self._skipping:
            return
        self._buffer += data
        if not self._has_room(len(self._buffer)):
            overflow = Overflow(bytes(self._buffer[:_HEAD_BYTES]), len(self._buffer))
            self._buffer, self._skipping = bytearray(), True
            yield overflow

    def _take(self) -> bytes:
        buffer, self._buffer = self._buffer, bytearray()
        # A sender that gave up on a frame starts the next without ending it, and resends the first.
        del buffer[: buffer.rfind(_START + b"MSH") + 1]
        return bytes(buffer)
