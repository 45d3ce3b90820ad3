"""A TCP port whose connections each get a thread, up to a limit, and TLS if it is set up."""

import socket
import ssl
import threading
import time
from collections.abc import Callable
from typing import Final

from fqrs_shared.logs import get_logger
from fqrs_shared.network import listen

log = get_logger(__name__)

POLL_S: Final = 0.2
_HANDSHAKE_TIMEOUT_S: Final = 10.0
_DRAIN_TIMEOUT_S: Final = 15.0


class Acceptor:
    """Binds when made. `converse` gets a connection and its peer, and returns soon after `stopping`."""

    def __init__(
        self,
        name: str,
        address: tuple[str, int],
        converse: Callable[[socket.socket, str], None],
        *,
        tls: ssl.SSLContext | None,
        max_connections: int,
        idle_timeout_s: float,
    ) -> None:
        self._name = name
        self._converse = converse
        self._tls = tls
        self._max_connections = max_connections
        self._idle_timeout_s = idle_timeout_s
        self._socket = listen(name, *address)
        self._socket.settimeout(POLL_S)
        self.port: int = self._socket.getsockname()[1]
        self.stopping = threading.Event()
        self._thread = threading.Thread(target=self._accept, name=name, daemon=True)
        self._connections: list[threading.Thread] = []

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self.stopping.set()
        if self._thread.is_alive():
            self._thread.join()
        self._socket.close()
        deadline = time.monotonic() + _DRAIN_TIMEOUT_S
        for thread in self._connections:
            thread.join(max(0.0, deadline - time.monotonic()))

    def _accept(self) -> None:
        while not self.stopping.is_set():
            try:
                connection, (peer, *_) = self._socket.accept()
            except TimeoutError:
                continue
            except OSError as error:
                log.warning(f"{self._name}_accept_failed", error=error)
                self.stopping.wait(POLL_S)
                continue
            self._connections = [thread for thread in self._connections if thread.is_alive()]
            if len(self._connections) >= self._max_connections:
                log.warning(f"{self._name}_too_many_connections", peer=peer)
                connection.close()
                continue
            thread = threading.Thread(
                target=self._serve, args=(connection, peer), name=self._name, daemon=True
            )
            self._connections.append(thread)
            thread.start()

    def _serve(self, connection: socket.socket, peer: str) -> None:
        try:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._tls:
                connection.settimeout(min(_HANDSHAKE_TIMEOUT_S, self._idle_timeout_s))
                connection = self._tls.wrap_socket(connection, server_side=True)
            connection.settimeout(self._idle_timeout_s)
            self._converse(connection, peer)
        except ssl.SSLError as error:
            log.warning(f"{self._name}_tls_failed", peer=peer, reason=error.reason)
        except OSError as error:
            log.debug(f"{self._name}_connection_lost", peer=peer, error=error)
        finally:
            connection.close()
