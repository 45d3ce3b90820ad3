"""The details by which a gateway tells the others, and `fqrs serve`, how it stands with the broker."""

from typing import Final

# That it can hold sessions.
REACHES_BROKER: Final = "reaches_broker"
# The sessions that it is subscribed with.
SUBSCRIBED: Final = "mqtt_subscribed"
# That its last probe was taken, if it sends any.
BROKER_WRITES: Final = "broker_writes"
