"""Works off one destination's backlog, in order and at least once, on a thread of its own."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Final

from fqrs_gateway.delivery.destination import Destination, RefusedError, Relay, RetryLaterError
from fqrs_gateway.delivery.settling import Acknowledged
from fqrs_shared import metrics
from fqrs_shared.codec import decode_result
from fqrs_shared.lifecycle import Background, Backoff
from fqrs_shared.logs import get_logger
from fqrs_shared.metadata import Notice
from fqrs_shared.result import Result
from fqrs_shared.store import Delivery, Store, StoreUnavailableError

log = get_logger(__name__)

_LONGEST_PAUSE_S: Final = 10.0
_STOCKTAKING_EVERY_S: Final = 0.25
# A parked result is tried again after a twentieth of its wait so far, since each try may be a repeat.
_PARKED_PAUSE_SHARE: Final = 0.05
_PARKED_PAUSES_S: Final = 1.0, 60.0


class Dispatcher(Background):
    """Stopping waits for the result that is on its way; the rest stays in the backlog."""

    def __init__(
        self, store: Store, gateway: str, destination: Destination, report_url: str | None = None
    ) -> None:
        super().__init__(f"deliver-{destination.name}")
        self._deliveries = store.deliveries
        self._amendments = store.amendments
        self._gateway = gateway
        self._destination = destination
        self._name = destination.name
        self._report_url = report_url
        self._acknowledged = Acknowledged(destination)
        self._try_parked_at = 0.0 if isinstance(destination, Relay) else math.inf
        metrics.start_at_zero(metrics.DELIVERIES, [self._name], ("delivered", "retry", "refused"))
        metrics.start_at_zero(metrics.END_TO_END_SECONDS, [self._name])
        self._destination_backoff = Backoff(f"deliver_to_{self._name}", self._stop, _LONGEST_PAUSE_S)

    def _run(self) -> None:
        backoff, acknowledged = Backoff(f"read_backlog_of_{self._name}", self._stop), self._acknowledged
        while not self._stop.is_set():
            with backoff.after(StoreUnavailableError):
                self._review()
                self._try_parked()
                batch = self._deliveries.take(
                    self._name, self._gateway, acknowledged.settled, acknowledged.settling
                )
                acknowledged.settled = []
                backoff.reset()
                if batch:
                    self._deliver_all(batch)
                else:
                    self._follow_new_results()
        time.sleep(max(0.0, acknowledged.time_to_settle_s))
        with suppress(StoreUnavailableError):
            self._review()
            self._deliveries.acknowledge(self._name, acknowledged.settled)
        self._destination.close()

    def _follow_new_results(self) -> None:
        """Taking stock costs Redis time for each result that is settling, so in a rush one serves many."""
        until = time.monotonic() + _STOCKTAKING_EVERY_S
        while (batch := self._deliveries.wait(self._name, self._gateway)) and self._deliver_all(batch):
            if time.monotonic() > until or not self._acknowledged.is_all_settling:
                return

    def _review(self) -> None:
        acknowledged = self._acknowledged
        acknowledged.review()
        for fault, deliveries in list(acknowledged.to_park.items()):
            self._deliveries.park(self._name, deliveries, fault)
            del acknowledged.to_park[fault]
            if fault:
                log.warning("results_parked", destination=self._name, cause=fault, count=len(deliveries))
        if acknowledged.proven:
            self._deliveries.unpark(self._name, acknowledged.proven)
            acknowledged.proven = None

    def _try_parked(self) -> None:
        if time.monotonic() < self._try_parked_at or any(x.is_parked for x in self._acknowledged.settling):
            return
        shortest_s, longest_s = _PARKED_PAUSES_S
        delivery, age_s = self._deliveries.first_parked(self._name) or (None, 0.0)
        sent_at = time.monotonic()
        self._try_parked_at = sent_at + min(max(shortest_s, age_s * _PARKED_PAUSE_SHARE), longest_s)
        if delivery:
            try:
                self._destination.deliver(self._linked(decode_result(delivery.frame)))
            except RetryLaterError:
                return
            except Exception:
                # Back in the line, it becomes a dead letter like any other.
                self._deliveries.unpark(self._name, replace(delivery, frame=b""))
            else:
                self._acknowledged.add(delivery, sent_at)

    def _deliver_all(self, batch: Sequence[Delivery]) -> bool:
        """Whether it got to the end."""
        for delivery in batch:
            if self._stop.is_set():
                return False
            try:
                sent_at = self._deliver(delivery)
            except RetryLaterError as error:
                metrics.DELIVERIES.labels(self._name, "retry").inc()
                self._deliveries.acknowledge(self._name, self._acknowledged.settled, error=error.code)
                self._acknowledged.settled = []
                self._destination_backoff.pause(error.code, error.after_s)
                return False
            except RefusedError as error:
                self._refuse(delivery, error.code, error.message)
            except StoreUnavailableError:
                raise
            except Exception as error:
                # Trying again would fail again, and hold up every result behind this one.
                log.error("delivery_failed", destination=self._name, ecg_id=delivery.ecg_id, error=error)
                self._refuse(delivery, "delivery_failed", "A fault in fqrs kept it from sending this result.")
            else:
                self._acknowledged.add(delivery, sent_at)
            self._destination_backoff.reset()
        return not self._stop.is_set()

    def _deliver(self, delivery: Delivery) -> float | None:
        """When it was sent, if it had to be."""
        if delivery.only not in (None, self._name):
            return None
        result = decode_result(delivery.frame)
        if result.revision or delivery.only:
            turn = self._amendments.turn(self._name, self._gateway, delivery, result.version)
            if turn == "superseded":
                return None
            if turn == "wait":
                raise RetryLaterError("earlier_version_pending")
        sent_at = time.monotonic()
        self._destination.deliver(self._linked(result))
        metrics.STAGE_SECONDS.labels("deliver").observe(time.monotonic() - sent_at)
        metrics.END_TO_END_SECONDS.labels(self._name).observe(max(0.0, time.time() - delivery.received_at))
        metrics.DELIVERIES.labels(self._name, "delivered").inc()
        log.debug("delivered", destination=self._name, ecg_id=result.ecg_id)
        return sent_at

    def _linked(self, result: Result) -> Result:
        # Input that never reached the analysis has no report.
        if not (self._report_url and result.model):
            return result
        return result.model_copy(update={"report_url": self._report_url.replace("{ecg_id}", result.ecg_id)})

    def _refuse(self, delivery: Delivery, code: str, message: str) -> None:
        self._deliveries.refuse(self._name, delivery, Notice(code=code, message=message))
        metrics.DELIVERIES.labels(self._name, "refused").inc()
        log.warning("result_refused", destination=self._name, ecg_id=delivery.ecg_id, code=code)
