"""What passes from Redis into the archive."""

from dataclasses import dataclass

from fqrs_shared.result import Result


@dataclass(frozen=True)
class Entry:
    """One version of a result. The frames are written as Redis holds them."""

    result: Result
    frame: bytes
    traces: bytes | None
    scored_at: float
    transport: str
    cart: str
    needs_review: bool
