"""Works off one destination's backlog, in order and at least once, on a thread of its own."""

import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Final

from fqrs_gateway.delivery.destination import Destination, Forgetful, RefusedError, RetryLaterError
from fqrs_shared import metrics
from fqrs_shared.codec import decode_result
from fqrs_shared.lifecycle import Background, Backoff
from fqrs_shared.logs import get_logger
from fqrs_shared.metadata import Notice
from fqrs_shared.store import Delivery, Store, StoreUnavailableError

log = get_logger(__name__)

_LONGEST_PAUSE_S: Final = 10.0


class _Acknowledged:
    """Delivered, but not yet retired in Redis. Kept through an outage of Redis, so none is sent twice."""

    def __init__(self, destination: Destination) -> None:
        self._forgetful = destination if isinstance(destination, Forgetful) else None
        self._settling: deque[tuple[float, Delivery]] = deque()
        self.settled: list[Delivery] = []

    @property
    def settling(self) -> list[Delivery]:
        return [delivery for _, delivery in self._settling]

    @property
    def time_to_settle_s(self) -> float:
        return self._settling[-1][0] - time.monotonic() if self._settling else 0.0

    def add(self, delivery: Delivery) -> None:
        if self._forgetful and self._forgetful.settle_s:
            self._settling.append((time.monotonic() + self._forgetful.settle_s, delivery))
        else:
            self.settled.append(delivery)

    def review(self) -> None:
        """Move on what has settled. What the destination may have lost is forgotten, and so comes again."""
        if self._forgetful and self._forgetful.was_interrupted():
            self._settling.clear()
        while self._settling and self._settling[0][0] <= time.monotonic():
            self.settled.append(self._settling.popleft()[1])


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
        self._acknowledged = _Acknowledged(destination)
        metrics.start_at_zero(metrics.DELIVERIES, [self._name], ("delivered", "retry", "refused"))
        metrics.start_at_zero(metrics.END_TO_END_SECONDS, [self._name])
        self._destination_backoff = Backoff(f"deliver_to_{self._name}", self._stop, _LONGEST_PAUSE_S)

    def _run(self) -> None:
        backoff, acknowledged = Backoff(f"read_backlog_of_{self._name}", self._stop), self._acknowledged
        while not self._stop.is_set():
            with backoff.after(StoreUnavailableError):
                acknowledged.review()
                batch = self._deliveries.take(
                    self._name, self._gateway, acknowledged.settled, acknowledged.settling
                )
                acknowledged.settled = []
                backoff.reset()
                self._deliver_all(batch or self._deliveries.wait(self._name, self._gateway))
        time.sleep(max(0.0, acknowledged.time_to_settle_s))
        acknowledged.review()
        with suppress(StoreUnavailableError):
            self._deliveries.acknowledge(self._name, acknowledged.settled)
        self._destination.close()

    def _deliver_all(self, batch: Sequence[Delivery]) -> None:
        for delivery in batch:
            if self._stop.is_set():
                return
            try:
                self._deliver(delivery)
            except RetryLaterError as error:
                metrics.DELIVERIES.labels(self._name, "retry").inc()
                self._deliveries.acknowledge(self._name, self._acknowledged.settled, error=error.code)
                self._acknowledged.settled = []
                self._destination_backoff.pause(error.code, error.after_s)
                return
            except RefusedError as error:
                self._refuse(delivery, error.code, error.message)
            except StoreUnavailableError:
                raise
            except Exception as error:
                # Trying again would fail again, and hold up every result behind this one.
                log.error("delivery_failed", destination=self._name, ecg_id=delivery.ecg_id, error=error)
                self._refuse(delivery, "delivery_failed", "A fault in fqrs kept it from sending this result.")
            else:
                self._acknowledged.add(delivery)
            self._destination_backoff.reset()

    def _deliver(self, delivery: Delivery) -> None:
        if delivery.only not in (None, self._name):
            return
        result = decode_result(delivery.frame)
        if result.revision or delivery.only:
            turn = self._amendments.turn(self._name, self._gateway, delivery, result.version)
            if turn == "superseded":
                return
            if turn == "wait":
                raise RetryLaterError("earlier_version_pending")
        # Input that never reached the analysis has no report.
        if self._report_url and result.model:
            link = self._report_url.replace("{ecg_id}", result.ecg_id)
            result = result.model_copy(update={"report_url": link})
        started = time.perf_counter()
        self._destination.deliver(result)
        metrics.STAGE_SECONDS.labels("deliver").observe(time.perf_counter() - started)
        metrics.END_TO_END_SECONDS.labels(self._name).observe(max(0.0, time.time() - delivery.received_at))
        metrics.DELIVERIES.labels(self._name, "delivered").inc()
        log.debug("delivered", destination=self._name, ecg_id=result.ecg_id)

    def _refuse(self, delivery: Delivery, code: str, message: str) -> None:
        self._deliveries.refuse(self._name, delivery, Notice(code=code, message=message))
        metrics.DELIVERIES.labels(self._name, "refused").inc()
        log.warning("result_refused", destination=self._name, ecg_id=delivery.ecg_id, code=code)
