"""When an input is acknowledged: after its durable write, whatever the transport."""

from fqrs_gateway.intake.entry import Intake
from fqrs_gateway.intake.receipt import Receipt
from fqrs_shared.store import Origin

__all__ = ["Intake", "Origin", "Receipt"]
