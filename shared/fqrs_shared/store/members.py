"""The workers and gateways that are alive. Each holds its work only as long as it keeps saying so."""

import json
import os
import secrets
import socket
from typing import Any, Literal

from fqrs_shared import __version__
from fqrs_shared.metadata import Frozen
from fqrs_shared.store.connection import Connection, key, translated_errors

Role = Literal["worker", "gateway"]


class Member(Frozen):
    name: str
    role: str
    version: str
    started_at: float
    last_seen_at: float
    details: dict[str, Any]


def member_name() -> str:
    """Unique even where containers repeat host names and process ids."""
    return f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(2)}"


class Members:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def heartbeat(self, role: Role, name: str, details: dict[str, Any]) -> None:
        about = json.dumps({"name": name, "role": role, "version": __version__, "details": details})
        self._connection.run("heartbeat", {**self._connection.lease(name), "about": about})

    def leave(self, name: str) -> None:
        self._connection.run("heartbeat", {"member": name, "lease_s": 0})

    def alive(self) -> list[Member]:
        """Oldest first."""
        records = [json.loads(record) for record in self._connection.run("members", {})]
        members = [
            Member(
                **json.loads(each["about"]), started_at=each["started_at"], last_seen_at=each["last_seen_at"]
            )
            for each in records
        ]
        return sorted(members, key=lambda member: (member.started_at, member.name))

    def agree_on_highest(self, name: str, value: int) -> int:
        """The highest value that any member ever gave for `name`."""
        with translated_errors():
            highest = self._connection.redis.zscore(key("highest"), name) or 0
            if value > highest:
                self._connection.redis.zadd(key("highest"), {name: value}, gt=True)
        return max(value, int(highest))
