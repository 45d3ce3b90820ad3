"""Sends HL7 messages, one at a time, and waits for the acknowledgement of each."""

import socket
import ssl
import time
from collections import deque
from typing import Final, Self

from fqrs_gateway.hl7.acknowledgement import Acknowledgement, read_acknowledgement
from fqrs_gateway.hl7.message import read_header
from fqrs_gateway.transports.mllp.framing import RECEIVE_BYTES, Frame, Framer, Overflow, frame

_MAX_ANSWER_BYTES: Final = 2**20
_SHORTEST_CUT_ID: Final = 10
_IDS_REMEMBERED: Final = 16
_ANSWER_CODES: Final = frozenset({"AA", "AE", "AR", "CA", "CE", "CR"})


class MllpClient:
    """Connects when first used and keeps the connection. For one thread at a time."""

    def __init__(
        self, host: str, port: int, tls: ssl.SSLContext | None = None, timeout_s: float = 30
    ) -> None:
        self._address = host, port
        self._tls = tls
        self._timeout_s = timeout_s
        self._connection: socket.socket | None = None
        # A second reply to one of these is no oddity: in enhanced mode, AA follows CA.
        self._answered: deque[str] = deque(maxlen=_IDS_REMEMBERED)
        # Whether the last exchange, though it failed, brought something that was meant for an answer.
        self.heard_odd_reply = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def exchange(self, message: bytes) -> Acknowledgement:
        """Raises OSError, such as TimeoutError, where no acknowledgement of this message arrives."""
        self.heard_odd_reply = False
        if self._connection:
            try:
                return self._exchange(self._connection, message)
            except (ConnectionError, ssl.SSLError):
                pass  # Receivers close idle connections, some after every message.
        return self._exchange(self._connect(), message)

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def _connect(self) -> socket.socket:
        connection = socket.create_connection(self._address, self._timeout_s)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._tls:
            connection = self._tls.wrap_socket(connection, server_hostname=self._address[0])
        self._connection = connection
        return connection

    def _exchange(self, connection: socket.socket, message: bytes) -> Acknowledgement:
        header = read_header(message)
        try:
            connection.settimeout(self._timeout_s)
            connection.sendall(frame(message))
            return self._await_answer(connection, header.text(10) if header else "")
        except OSError:
            # A late answer must not pass for that of the next message.
            self.close()
            raise

    def _await_answer(self, connection: socket.socket, control_id: str) -> Acknowledgement:
        framer = Framer(lambda size: size <= _MAX_ANSWER_BYTES)
        deadline = time.monotonic() + self._timeout_s
        heard_odd_reply, unnamed = False, None
        try:
            while (remaining_s := deadline - time.monotonic()) > 0:
                connection.settimeout(remaining_s)
                if not (chunk := connection.recv(RECEIVE_BYTES)):
                    raise ConnectionResetError(
                        "The receiver closed the connection without an acknowledgement."
                    )
                was_in_frame, arrivals = framer.in_frame, list(framer.feed(chunk))
                heard_odd_reply |= not (was_in_frame or framer.in_frame or arrivals or chunk.isspace())
                for answer in map(_read, arrivals):
                    if answer and answer.control_id and _names(answer.control_id, control_id):
                        self._answered.append(answer.control_id)
                        return answer
                    if answer and not answer.control_id:
                        unnamed = answer
                        # Only one message is under way, unless the receiver is seen to be out of step.
                        if not heard_odd_reply or answer.outcome != "accepted":
                            return self._ending_with(answer)
                    heard_odd_reply |= not (answer and answer.control_id in self._answered)
            raise TimeoutError("No acknowledgement arrived in time.")
        except OSError:
            if unnamed:
                return self._ending_with(unnamed)
            self.heard_odd_reply |= heard_odd_reply or framer.in_frame
            raise

    def _ending_with(self, unnamed: Acknowledgement) -> Acknowledgement:
        """A second reply that names no message would pass for the answer to the next."""
        self.close()
        return unnamed


def _read(arrival: Frame | Overflow) -> Acknowledgement | None:
    answer = read_acknowledgement(arrival.payload if isinstance(arrival, Frame) else arrival.head)
    return answer if answer and answer.code in _ANSWER_CODES else None


def _names(named: str, control_id: str) -> bool:
    """Some receivers change an id's letter case, or cut it short."""
    named, control_id = named.casefold(), control_id.casefold()
    return (
        not control_id
        or named == control_id
        or (len(named) >= _SHORTEST_CUT_ID and control_id.startswith(named))
    )
