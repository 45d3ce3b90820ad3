"""What a destination for results must do."""

from typing import NamedTuple, Protocol, runtime_checkable

from fqrs_shared.result import Result


class RetryLaterError(Exception):
    """The destination may take the result later. `code` is logged, so it must hold no data.

    `after_s` is the least that the destination asked to be left alone.
    """

    def __init__(self, code: str, after_s: float = 0) -> None:
        super().__init__(code)
        self.after_s = after_s
        self.code = code


class RefusedError(Exception):
    """The destination will never take this result. `message` goes to the dead letter, not the log."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message


class Destination(Protocol):
    @property
    def name(self) -> str:
        """Names its backlog in Redis, so it must never change."""

    def deliver(self, result: Result) -> None:
        """Return once the result is acknowledged, or raise `RetryLaterError` or `RefusedError`."""

    def close(self) -> None: ...


@runtime_checkable
class Forgetful(Protocol):
    """A destination that acknowledges before it saves, as Mosquitto does.

    Its results stay in the backlog for `settle_s`, and are sent again if it goes away meanwhile.
    """

    settle_s: float

    def was_interrupted(self) -> bool:
        """Whether the connection was lost since the last call."""


class Fault(NamedTuple):
    code: str
    # When it was last reported, by the monotonic clock.
    at: float


@runtime_checkable
class Relay(Protocol):
    """A destination that passes results on, as a broker does, and can lose them after its acknowledgement.

    Those that it may have lost are parked, and sent again once one of them is known to have arrived.
    """

    def was_heard(self) -> bool:
        """False if it said that nobody subscribes to the last result."""

    def examine(self) -> Fault | None:
        """Its latest fault. Returns once it has shown that it is still at work, or counts as interrupted."""
