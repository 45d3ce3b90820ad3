"""A network link that can go silent or lose replies, as a dead host or a bad switch does."""

import socket
import threading
from contextlib import suppress
from urllib.parse import urlsplit

from fqrs_shared.network import LOOPBACK


class Link:
    """A context manager. `url` reaches the server at `target_url` through it."""

    def __init__(self, target_url):
        self._target = urlsplit(target_url)
        self._listener = socket.create_server((LOOPBACK, 0))
        scheme = self._target.scheme.replace("unix", "redis")
        self.url = f"{scheme}://{LOOPBACK}:{self._listener.getsockname()[1]}"
        self.is_silent = False
        # A reply of more bytes ends its connection, after the server has acted on the request.
        self.max_reply_bytes = None
        self.replies_lost = 0
        # Given a request's bytes, whether its connection ends before the server sees them.
        self.hangs_up_on = lambda request: False
        self._sockets = set()

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._cut(self._listener, *self._sockets.copy())

    def mend(self):
        """A host that is back knows none of its old connections, and resets them."""
        self._cut(*self._sockets.copy())
        self.is_silent = False

    def _accept(self):
        with suppress(OSError):
            while True:
                client = self._listener.accept()[0]
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._sockets.add(client)
                if not self.is_silent:
                    self._join(client)

    def _join(self, client):
        is_unix = self._target.scheme == "unix"
        server = socket.socket(socket.AF_UNIX if is_unix else socket.AF_INET)
        self._sockets.add(server)
        if server.connect_ex(self._target.path if is_unix else (LOOPBACK, self._target.port)):
            self._cut(client, server)
            return
        if not is_unix:
            server.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for ends in ((client, server, False), (server, client, True)):
            threading.Thread(target=self._pump, args=ends, daemon=True).start()

    def _pump(self, source, sink, is_reply):
        with suppress(OSError):
            while (data := source.recv(2**18)) and not self.is_silent:
                if is_reply and self.max_reply_bytes and len(data) > self.max_reply_bytes:
                    self.replies_lost += 1
                    break
                if not is_reply and self.hangs_up_on(data):
                    break
                sink.sendall(data)
        if not self.is_silent:
            self._cut(source, sink)

    def _cut(self, *sockets):
        for each in sockets:
            self._sockets.discard(each)
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()
