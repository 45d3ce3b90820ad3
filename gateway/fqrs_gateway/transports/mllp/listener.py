"""Receives HL7 messages, a thread for each connection, and answers each after the durable write."""

import re
import socket
import time
from contextlib import suppress
from typing import Any, Final

from fqrs_gateway.formats.common.limits import MAX_INPUT_BYTES, check_size
from fqrs_gateway.formats.concern import why_not_filed
from fqrs_gateway.hl7.acknowledgement import acknowledge
from fqrs_gateway.hl7.message import read_header
from fqrs_gateway.intake import Intake
from fqrs_gateway.transports.acceptor import POLL_S, Acceptor
from fqrs_gateway.transports.budget import BUSY, Budget
from fqrs_gateway.transports.mllp.framing import RECEIVE_BYTES, Frame, Framer, Overflow, frame
from fqrs_gateway.transports.mllp.settings import MllpSettings
from fqrs_shared.errors import RejectionError
from fqrs_shared.lifecycle import Presence
from fqrs_shared.logs import get_logger
from fqrs_shared.network import check_exposure
from fqrs_shared.store import Origin
from fqrs_shared.tls import server_context

log = get_logger(__name__)

_SEND_TIMEOUT_S: Final = 30.0
# A web page can make a browser post a frame to this port, and the HTTP header would pass as filler.
_OTHER_PROTOCOL: Final = re.compile(rb"(?:GET|POST|PUT|HEAD|OPTIONS) |\x16\x03")


class MllpListener:
    """Binds when made, and serves from `start` until `stop`."""

    def __init__(self, settings: MllpSettings, intake: Intake) -> None:
        self._settings = settings
        self._intake = intake
        client_ca = settings.mllp_tls_client_ca
        tls = server_context("mllp", settings.mllp_tls_cert, settings.mllp_tls_key, client_ca)
        check_exposure("mllp", settings.mllp_host, authenticated=client_ca is not None)
        self._budget = Budget()
        self._acceptor = Acceptor(
            "mllp",
            (settings.mllp_host, settings.mllp_port or 0),
            self._serve,
            tls=tls,
            max_connections=settings.mllp_max_connections,
            idle_timeout_s=settings.mllp_idle_timeout_s,
        )
        self.port = self._acceptor.port

    def start(self) -> None:
        self._acceptor.start()

    def stop(self) -> None:
        """Answers the messages in hand. One that has not arrived whole is left for its sender to resend."""
        self._acceptor.stop()

    def checks(self) -> dict[str, bool]:
        return {}

    def details(self) -> dict[str, Any]:
        return {"mllp_port": self.port}

    def _serve(self, connection: socket.socket, peer: str) -> None:
        try:
            self._converse(connection, peer)
        finally:
            self._budget.release(connection)

    def _converse(self, connection: socket.socket, peer: str) -> None:
        framer = Framer(lambda size: size <= MAX_INPUT_BYTES and self._budget.grow(connection, size))
        chunk = self._receive(connection, deadline := self._deadline())
        if _OTHER_PROTOCOL.match(chunk):
            log.warning("mllp_wrong_protocol", peer=peer)
            return
        if chunk.startswith(b"MSH"):
            log.warning("mllp_unframed_message", peer=peer)
        while chunk:
            was_in_frame, answered = framer.in_frame, False
            for arrival in framer.feed(chunk):
                answers = self._answer(arrival, peer)
                del arrival
                self._budget.release(connection)
                connection.settimeout(_SEND_TIMEOUT_S)
                connection.sendall(b"".join(map(frame, answers)))
                answered = True
            if answered or framer.in_frame != was_in_frame:
                deadline = self._deadline()
            chunk = self._receive(connection, deadline)
        if framer.in_frame:
            log.warning("mllp_incomplete_message", peer=peer)

    def _deadline(self) -> float:
        return time.monotonic() + self._settings.mllp_idle_timeout_s

    def _receive(self, connection: socket.socket, deadline: float) -> bytes:
        """Empty once the peer has closed, the time is up, or the listener is stopping."""
        connection.settimeout(POLL_S)
        while time.monotonic() < deadline and not self._acceptor.stopping.is_set():
            with suppress(TimeoutError):
                return connection.recv(RECEIVE_BYTES)
        return b""

    def _answer(self, arrival: Frame | Overflow, peer: str) -> list[bytes]:
        payload = arrival.payload if isinstance(arrival, Frame) else arrival.head
        header = read_header(payload)
        # Neither a keep-alive nor the sender's answer to our application acknowledgement is answered.
        if not payload or payload.isspace() or (header and header.text(9) == "ACK"):
            return []
        origin = Origin("mllp", (header and header.text(3)) or peer)
        if isinstance(arrival, Frame):
            receipt = self._intake.submit(payload, origin)
        else:
            try:
                check_size(arrival.size_bytes)
            except RejectionError as error:
                # The header alone is kept, since a replay must not score the beginning of a message.
                receipt = self._intake.reject(payload.splitlines()[0], origin, error)
            else:
                return acknowledge(header, "retry", BUSY)
        # The standard has a message with the wrong processing id refused. What is merely not ours is taken.
        is_passed_over = receipt.action == "ignore" and receipt.reason != why_not_filed("training")
        answers = acknowledge(header, "accepted" if is_passed_over else receipt.status, receipt.reason)
        # A sender that reads one reply for each message would take a second for the answer to its next.
        return answers if self._settings.mllp_second_reply else answers[:1]


def mllp_listener(intake: Intake, _: Presence) -> MllpListener | None:
    settings = MllpSettings.load()
    asked_for = bool(settings.model_fields_set) and settings.mllp_port is not None
    return MllpListener(settings, intake) if asked_for else None
