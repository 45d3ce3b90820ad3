"""Submits an MQTT input for as long as it is worth holding on to."""

import time
from collections.abc import Callable
from typing import Final

from fqrs_gateway.intake import Intake, Origin, Receipt
from fqrs_shared.lifecycle import Backoff
from fqrs_shared.store.connection import NoRoomError

# After this, a large input that Redis has no room for goes back to its cart, so that ordinary ones get by.
_NO_ROOM_PATIENCE_S: Final = 15.0


def submit_patiently(
    intake: Intake, payload: bytes, cart: str, backoff: Backoff, goes_on: Callable[[], bool]
) -> Receipt | None:
    """Tries again while Redis is full or away. None once `goes_on` is false."""
    deadline = time.monotonic() + _NO_ROOM_PATIENCE_S
    while goes_on():
        receipt = intake.submit(payload, Origin("mqtt", cart))
        code = receipt.reason.code if receipt.reason else receipt.status
        if receipt.status != "retry" or (code == NoRoomError.code and time.monotonic() > deadline):
            backoff.reset()
            return receipt
        backoff.pause(code)
    return None
