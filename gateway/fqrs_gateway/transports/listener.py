"""What a way in for ECGs must do."""

from typing import Any, Protocol

from fqrs_shared.lifecycle import Part


class Listener(Part, Protocol):
    """It checks its settings and binds when it is made, and takes ECGs from `start` until `stop`."""

    def checks(self) -> dict[str, bool]:
        """Its part of the gateway's readiness, by name."""

    def details(self) -> dict[str, Any]:
        """What `fqrs status` and the other gateways learn of it."""
