"""The file in which the embedded broker notes what a subscriber has got (NATS's `encodeConsumerState`)."""

import re
from typing import Final

_HEADER: Final = bytes([22, 2])
# Seven bits a byte, the lowest first. The top bit says that more follow.
_NUMBER: Final = re.compile(rb"[\x80-\xff]*[\x00-\x7f]")
# The broker rounds its times to seconds.
_ROUNDING_S: Final = 2

# With this, all that the broker still keeps for the subscriber is sent again.
NOTHING_DELIVERED: Final = _HEADER + bytes(6)


def mended(content: bytes, now: float) -> bytes:
    """`content` itself, unless it would stop the subscription.

    The broker drops one whose state is torn, and tells no client. It also sends an unacknowledged message
    again only some seconds after the time that it noted, however far the clock has stepped back since.
    """
    fields = _NUMBER.findall(content, len(_HEADER))
    numbers = [sum((byte & 0x7F) << 7 * place for place, byte in enumerate(field)) for field in fields]
    if not content.startswith(_HEADER) or not _is_whole(numbers):
        return NOTHING_DELIVERED
    # A time is signed, and so stored doubled.
    if numbers[4] and numbers[5] / 2 > now + _ROUNDING_S:
        return _HEADER + 2 * b"".join(fields[:2]) + bytes(2)
    return content


def _is_whole(numbers: list[int]) -> bool:
    """Two for the last acknowledged and two for the last sent; then those pending, and those sent twice.

    Each list begins with its length. The first then has the time of writing, and three numbers an entry.
    """
    match numbers:
        case [_, acknowledged, _, sent, pending, *rest] if sent >= acknowledged:
            end = 1 + 3 * pending if pending else 0
            return len(rest) > end and len(rest) > end + 2 * rest[end] and all(rest[1:end:3])
    return False
