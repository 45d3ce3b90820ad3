"""The messages of one connection, in order, and no more of them than fit in a little memory."""

import threading
from collections import deque
from typing import Final

from paho.mqtt.client import MQTTMessage

from fqrs_shared.logs import get_logger

log = get_logger(__name__)

# Brokers limit unacknowledged QoS 1 messages themselves; this bounds what QoS 0 can pile up.
_MAX_HELD: Final = 1_000
# But they limit their number and not their size.
_MAX_HELD_BYTES: Final = 16 * 2**20
_POLL_S: Final = 0.2


class Inbox:
    def __init__(self) -> None:
        self._messages: deque[MQTTMessage] = deque()
        self._held_ids: set[int] = set()
        self._held_bytes = 0
        self._closed = False
        self._changed = threading.Condition()

    def add(self, message: MQTTMessage) -> None:
        """Returns once there is room for another. Until then nothing is read, and the broker must wait."""
        with self._changed:
            if message.qos == 0 and len(self._messages) >= _MAX_HELD:
                log.warning("qos_0_message_dropped")
            # Some brokers send a message again while it is still waiting here.
            elif not (self._closed or (message.dup and message.mid in self._held_ids)):
                self._held_ids.add(message.mid)
                self._held_bytes += len(message.payload)
                self._messages.append(message)
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._held_bytes <= _MAX_HELD_BYTES or self._closed)

    def next(self) -> MQTTMessage | None:
        with self._changed:
            return (
                self._messages.popleft() if self._changed.wait_for(lambda: self._messages, _POLL_S) else None
            )

    def release(self, message: MQTTMessage) -> None:
        with self._changed:
            self._held_ids.discard(message.mid)
            self._held_bytes -= len(message.payload)
            message.payload = b""
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._messages.clear()
            self._changed.notify_all()
