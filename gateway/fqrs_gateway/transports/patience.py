"""When to give up on a result, where a receiver's answer does not say whose fault it is."""

from time import monotonic


class Patience:
    """A result that will never be taken must not block all that follows it.

    If the next result fares no better, the receiver is down instead, so the patience doubles.
    """

    def __init__(self, patience_s: float) -> None:
        self._patience_s = patience_s
        self._deferred: tuple[str, float] | None = None
        self._given_up_in_a_row = 0

    def allows_retry(self, ecg_id: str) -> bool:
        if self._deferred is None or self._deferred[0] != ecg_id:
            self._deferred = ecg_id, monotonic()
        if monotonic() - self._deferred[1] < self._patience_s * (1 << self._given_up_in_a_row):
            return True
        self._deferred = None
        self._given_up_in_a_row += 1
        return False

    def reset(self) -> None:
        """The receiver gave a clear answer."""
        self._deferred, self._given_up_in_a_row = None, 0
