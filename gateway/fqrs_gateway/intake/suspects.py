"""Finds the input that kills gateways, by noting in Redis which ones are being read.

That costs round trips, so an ordinary input is noted only while a gateway has lately vanished.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Final

from fqrs_shared import metrics
from fqrs_shared.errors import RejectionError
from fqrs_shared.logs import get_logger
from fqrs_shared.store import Origin, Store, StoreUnavailableError, member_name
from fqrs_shared.store.inputs import input_id

log = get_logger(__name__)

KILLS_GATEWAY: Final = "kills_gateway"
# Fewer could be chance: a gateway that is killed for any reason is often reading something.
MAX_DEATHS: Final = 3
_ASK_EVERY_S: Final = 1.0

metrics.start_at_zero(metrics.REJECTIONS, [KILLS_GATEWAY])


class Suspects:
    def __init__(self, store: Store) -> None:
        self._inputs = store.inputs
        self._reader = member_name()
        self._is_wary = False
        self._ask_at = 0.0

    def is_wary(self) -> bool:
        if time.monotonic() >= self._ask_at:
            self._ask_at = time.monotonic() + _ASK_EVERY_S
            self._is_wary = self._inputs.is_wary()
        return self._is_wary

    def is_suspect(self, payload: bytes, origin: Origin) -> bool:
        """Whether a gateway has died while it read this."""
        return self._inputs.has_readers(input_id(payload, origin.cart))

    @contextmanager
    def watching(self, payload: bytes, origin: Origin) -> Iterator[Callable[[], None]]:
        """Gives a check that raises `RejectionError` if too many gateways never left this block."""
        name = input_id(payload, origin.cart)
        deaths = self._inputs.begin_reading(name, origin, self._reader, MAX_DEATHS)
        # A replay is a person's decision to try once more.
        is_killer = deaths >= MAX_DEATHS and origin.transport != "replay"

        def check() -> None:
            if is_killer:
                log.error("input_kills_gateway", cart=origin.cart, transport=origin.transport, deaths=deaths)
                raise RejectionError(KILLS_GATEWAY, f"{deaths} gateways died while they read this input.")

        try:
            yield check
        finally:
            if not is_killer:
                with suppress(StoreUnavailableError):
                    self._inputs.end_reading(name)
