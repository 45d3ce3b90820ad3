"""Bounds the memory of one association. pynetdicom itself buffers whatever a sender announces."""

import socket
from collections.abc import Callable
from io import BytesIO
from typing import Any, Final

from pynetdicom.association import Association
from pynetdicom.transport import AssociationSocket

# What senders are told. Some overshoot it, and an association request is not bound by it.
ADVERTISED_PDU_BYTES: Final = 2**17
_MAX_PDU_BYTES: Final = 2**20
# The command of a C-STORE has a few hundred bytes.
_MAX_COMMAND_BYTES: Final = 2**16


class Discarded(BytesIO):
    """Stands for a data set that outgrew its room. The rest is only counted, so the sender gets an answer."""

    def __init__(self, size_bytes: int) -> None:
        super().__init__()
        self.size_bytes = size_bytes

    def write(self, content: Any, /) -> int:
        self.size_bytes += len(content)
        return len(content)


class BoundedSocket(AssociationSocket):
    """`has_room` says whether a data set may grow to so many bytes."""

    def __init__(
        self, association: Association, connection: socket.socket, has_room: Callable[[int], bool]
    ) -> None:
        super().__init__(association, client_socket=connection)
        self._has_room = has_room

    @property
    def ready(self) -> bool:
        """A sender that does not wait for its answers is held back by TCP."""
        is_behind = self.assoc.is_established and not self.assoc.dimse.msg_queue.empty()
        return not is_behind and super().ready

    def recv(self, nr_bytes: int) -> bytearray:
        message = self.assoc.dimse.message
        if nr_bytes > _MAX_PDU_BYTES or (message and message.encoded_command_set.tell() > _MAX_COMMAND_BYTES):
            raise OSError("The sender went past the negotiated size.")
        arrived = message.data_set if message else None
        if message and arrived and not isinstance(arrived, Discarded) and not self._has_room(arrived.tell()):
            message.data_set = Discarded(arrived.tell())
        return super().recv(nr_bytes)
