"""Spreads a fixed set of broker sessions over the gateways that are alive.

A broker keeps giving an absent member of a shared subscription its share. So sessions belong to the
service and not to a gateway, and when one dies or is scaled away, the others take its sessions over.
"""

import secrets
from collections.abc import Sequence
from contextlib import closing
from typing import Any, Final

from fqrs_gateway.intake import Intake
from fqrs_gateway.transports.mqtt.connection import MqttError, connect, tls_context
from fqrs_gateway.transports.mqtt.session import Session
from fqrs_gateway.transports.mqtt.settings import MqttSettings
from fqrs_shared.lifecycle import Background, Backoff, Presence
from fqrs_shared.logs import get_logger
from fqrs_shared.store import StoreUnavailableError

log = get_logger(__name__)

_REBALANCE_S: Final = 0.5
_STARTING_POLL_S: Final = 0.1
# The detail by which a gateway says that it can hold sessions.
REACHES_BROKER: Final = "reaches_broker"


def share_of(gateway: str, oldest_first: Sequence[str], sessions: int) -> set[int]:
    """The newest gateway is served first, so a restarted one need not wait out its own old lease."""
    holders = oldest_first[::-1]
    return {index + 1 for index in range(sessions) if holders[index % len(holders)] == gateway}


class MqttInbound(Background):
    def __init__(self, settings: MqttSettings, intake: Intake, presence: Presence) -> None:
        super().__init__("mqtt-inbound")
        self.reaches_broker = False
        self._reported = False, False
        self._settings = settings
        self._intake = intake
        self._presence = presence
        # By session number and whether its subscription is shared. None until the first rebalance.
        self._sessions: dict[tuple[int, bool], Session] | None = None

    @property
    def ready(self) -> bool:
        sessions = self._sessions
        return self.reaches_broker and sessions is not None and all(s.subscribed for s in sessions.values())

    @property
    def session_numbers(self) -> list[int]:
        return sorted(number for number, _ in self._sessions or {})

    def checks(self) -> dict[str, bool]:
        return {"mqtt": self.ready}

    def details(self) -> dict[str, Any]:
        return {REACHES_BROKER: self.reaches_broker, "mqtt_sessions": self.session_numbers}

    def _run(self) -> None:
        backoff = Backoff("connect_to_broker", self._stop)
        watcher_id = f"{self._settings.mqtt_client_id}-watch-{secrets.token_hex(4)}"
        while not self._stop.is_set():
            # A connection of its own tells whether the broker is there, even with no session to hold.
            with backoff.after(MqttError), closing(connect(self._settings, watcher_id)) as watcher:
                backoff.reset()
                if self._settings.mqtt_sessions > 1 and not watcher.has_shared_subscriptions:
                    log.warning("broker_has_no_shared_subscriptions", sessions=1)
                while watcher.alive and not self._stop.is_set():
                    self._report(reaches_broker=True)
                    self._rebalance(watcher.has_shared_subscriptions)
                    self._stop.wait(_REBALANCE_S if self._reported[1] else _STARTING_POLL_S)
            self._report(reaches_broker=False)
        self._hold(set())

    def _report(self, reaches_broker: bool) -> None:
        """The other gateways hear of a change at once, and not with the next heartbeat."""
        self.reaches_broker = reaches_broker
        if (state := (reaches_broker, self.ready)) != self._reported:
            self._reported = state
            self._presence.renew()

    def _rebalance(self, can_share: bool) -> None:
        members = self._intake.store.members
        try:
            # Never fewer than before: a session that nobody holds would keep its share of the ECGs.
            count = (
                members.agree_on_highest("mqtt_sessions", self._settings.mqtt_sessions) if can_share else 1
            )
            holders = [member.name for member in members.alive() if member.details.get(REACHES_BROKER)]
        except StoreUnavailableError:
            return
        if self._presence.name in holders:
            self._hold({(number, count > 1) for number in share_of(self._presence.name, holders, count)})

    def _hold(self, wanted: set[tuple[int, bool]]) -> None:
        held = dict(self._sessions or {})
        if self._sessions is not None and set(held) == wanted:
            return
        for unwanted in set(held) - wanted:
            held.pop(unwanted).stop()
        for number, shared in wanted - set(held):
            held[number, shared] = Session(self._settings, self._intake, number, shared)
            held[number, shared].start()
        self._sessions = held
        log.info("mqtt_sessions_held", sessions=self.session_numbers)


def mqtt_listener(intake: Intake, presence: Presence) -> MqttInbound | None:
    settings = MqttSettings.load()
    tls_context(settings)  # Raises for a faulty certificate now, not at the first connection.
    return MqttInbound(settings, intake, presence) if settings.enabled else None
