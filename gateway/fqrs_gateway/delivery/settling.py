"""What a destination has acknowledged, until that is known to have lasted."""

import time
from collections import defaultdict, deque
from typing import Final, NamedTuple

from fqrs_gateway.delivery.destination import Destination, Forgetful, Relay
from fqrs_shared.store import Delivery

# A proof costs round trips, so under load one serves many results.
_PROVE_EVERY_S: Final = 0.5


class _Settling(NamedTuple):
    delivery: Delivery
    sent_at: float
    due_at: float


class Acknowledged:
    """Delivered, but not yet retired in Redis. Kept through an outage of Redis, so none is sent twice."""

    def __init__(self, destination: Destination) -> None:
        self._forgetful = destination if isinstance(destination, Forgetful) else None
        self._relay = destination if isinstance(destination, Relay) else None
        self._settling: deque[_Settling] = deque()
        self._prove_at = 0.0
        self.settled: list[Delivery] = []
        # By the fault that may have lost them, or None if nobody subscribed to them.
        self.to_park: dict[str | None, list[Delivery]] = defaultdict(list)
        # A parked result that was tried again, and has arrived.
        self.proven: Delivery | None = None

    @property
    def settling(self) -> list[Delivery]:
        return [each.delivery for each in self._settling]

    @property
    def is_all_settling(self) -> bool:
        """Redis has nothing to hear of yet, and nothing has to be sent again."""
        self._forget_if_interrupted()
        return bool(self._settling) and not (self.settled or self.to_park)

    @property
    def time_to_settle_s(self) -> float:
        return max(self._settling[-1].due_at, self._prove_at) - time.monotonic() if self._settling else 0.0

    def add(self, delivery: Delivery, sent_at: float | None) -> None:
        """`sent_at` is by the monotonic clock, and None if there was nothing to send."""
        if sent_at is None:
            self._settle(delivery)
        elif self._relay and not self._relay.was_heard():
            self._park(delivery, None)
        elif self._forgetful and self._forgetful.settle_s:
            self._settling.append(_Settling(delivery, sent_at, time.monotonic() + self._forgetful.settle_s))
        else:
            self._settle(delivery)

    def review(self) -> None:
        """Move on what has settled. What the destination may have lost is forgotten, and so comes again."""
        asked_at = time.monotonic()
        is_due = bool(self._settling) and max(self._settling[0].due_at, self._prove_at) <= asked_at
        fault = None
        if is_due and self._relay:
            self._prove_at = asked_at + _PROVE_EVERY_S
            fault = self._relay.examine()
        self._forget_if_interrupted()
        while is_due and self._settling and self._settling[0].due_at <= asked_at:
            delivery, sent_at, _ = self._settling.popleft()
            if fault and fault.at >= sent_at:
                self._park(delivery, fault.code)
            else:
                self._settle(delivery)

    def _forget_if_interrupted(self) -> None:
        if self._forgetful and self._forgetful.was_interrupted():
            self._settling.clear()

    def _settle(self, delivery: Delivery) -> None:
        if delivery.is_parked:
            self.proven = delivery
        else:
            self.settled.append(delivery)

    def _park(self, delivery: Delivery, fault: str | None) -> None:
        if not delivery.is_parked:
            self.to_park[fault].append(delivery)
