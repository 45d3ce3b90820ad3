"""Sends HL7 messages, one at a time, and waits for the acknowledgement of each."""

import socket
import ssl
import time
from typing import Final, Self

from fqrs_gateway.hl7.acknowledgement import Acknowledgement, read_acknowledgement
from fqrs_gateway.hl7.message import read_header
from fqrs_gateway.transports.mllp.framing import RECEIVE_BYTES, Frame, Framer, frame

_MAX_ANSWER_BYTES: Final = 2**20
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

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def exchange(self, message: bytes) -> Acknowledgement:
        """Raises OSError, such as TimeoutError, where no acknowledgement of this message arrives."""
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
        while (remaining_s := deadline - time.monotonic()) > 0:
            connection.settimeout(remaining_s)
            if not (chunk := connection.recv(RECEIVE_BYTES)):
                raise ConnectionResetError("The receiver closed the connection without an acknowledgement.")
            for arrival in framer.feed(chunk):
                answer = read_acknowledgement(arrival.payload) if isinstance(arrival, Frame) else None
                if answer and _answers(answer, control_id):
                    return answer
        raise TimeoutError("No acknowledgement arrived in time.")


def _answers(answer: Acknowledgement, control_id: str) -> bool:
    # A receiver that could not read the message cannot name it in its refusal.
    unnamed_refusal = not answer.control_id and answer.outcome != "accepted"
    return answer.code in _ANSWER_CODES and (
        not control_id or answer.control_id == control_id or unnamed_refusal
    )
