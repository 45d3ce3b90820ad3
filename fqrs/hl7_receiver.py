"""A stand-in for an EHR's MLLP port, on loopback, which acknowledges every message."""

import socket
import socketserver
import threading
from collections.abc import Callable
from contextlib import suppress

from fqrs_gateway.hl7.acknowledgement import acknowledge
from fqrs_gateway.hl7.message import read_header
from fqrs_gateway.transports.mllp.framing import RECEIVE_BYTES, Frame, Framer, frame
from fqrs_shared.network import LOOPBACK


class Hl7Receiver(socketserver.ThreadingTCPServer):
    """Listens from when it is made until `close`, which also ends its connections."""

    allow_reuse_address = True

    def __init__(self, on_message: Callable[[bytes], None], port: int = 0) -> None:
        super().__init__((LOOPBACK, port), _Handler)
        self.port: int = self.socket.getsockname()[1]
        self.url = f"mllp://{LOOPBACK}:{self.port}"
        self.on_message = on_message
        self._connections: list[socket.socket] = []
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def get_request(self) -> tuple[socket.socket, object]:
        connection, address = self.socket.accept()
        self._connections.append(connection)
        return connection, address

    def close(self) -> None:
        self.shutdown()
        for connection in self._connections:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        self.server_close()


class _Handler(socketserver.BaseRequestHandler):
    server: Hl7Receiver

    def handle(self) -> None:
        framer = Framer(lambda _size: True)
        with suppress(OSError):
            while chunk := self.request.recv(RECEIVE_BYTES):
                for arrival in framer.feed(chunk):
                    if isinstance(arrival, Frame):
                        self.server.on_message(arrival.payload)
                        for answer in acknowledge(read_header(arrival.payload), "accepted"):
                            self.request.sendall(frame(answer))
