"""The one error for input that will never be scored as it stands, and the check of a limit."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Final

# Lower limits count things that cost no memory to speak of, such as channels or layers.
_COSTLY_FROM: Final = 100_000
_share: ContextVar[float] = ContextVar("share_of_limits", default=1.0)


class RejectionError(ValueError):
    """Carries a stable snake_case `code` and a plain `message`.

    The message goes to the sender and may quote the input, so log the code alone.
    """

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message


class CostlyInputError(BaseException):
    """The input is within the limits, but past the caller's share. No reader may take it for a fault."""


@contextmanager
def within_share(share: float) -> Iterator[None]:
    """Inside, an input that uses more than this share of a limit raises `CostlyInputError`."""
    token = _share.set(share)
    try:
        yield
    finally:
        _share.reset(token)


def check_share(count: int, limit: int) -> None:
    if limit >= _COSTLY_FROM and count > limit * _share.get():
        raise CostlyInputError


def check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise RejectionError("input_too_large", f"The input is too large: the limit is {limit:,} {what}.")
    check_share(count, limit)
