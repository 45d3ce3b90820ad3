"""The service's state as text for a terminal."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Final

from fqrs.embedded.data_folder import DataFolder
from fqrs_shared.store import DestinationStatus, Member, Status, StoreSettings
from fqrs_shared.vitals.disks import disk_of

_CARTS_SHOWN: Final = 10
_UNITS: Final = (("d", 86_400), ("h", 3_600), ("min", 60))


def describe(status: Status) -> str:
    return "\n\n".join("\n".join(section) for section in _sections(status))


def local_problems(data_dir: Path | None) -> list[str]:
    """What can be told of a `fqrs serve` on this machine without asking its Redis."""
    if not data_dir and "redis_url" in StoreSettings.load().model_fields_set:
        return []
    path = DataFolder(data_dir).path
    disk = disk_of(path)
    return [disk.describe(path)] if disk and disk.is_full else []


def age(seconds: float) -> str:
    return next(
        (f"{seconds / size:.0f} {unit}" for unit, size in _UNITS if seconds >= 2 * size), f"{seconds:.0f} s"
    )


def columns(header: Sequence[str], rows: Sequence[Sequence[object]]) -> list[str]:
    cells = [list(header), *([printable(str(cell)) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def printable(text: str) -> str:
    """A sender's text must not steer the operator's terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def _sections(status: Status) -> Iterator[list[str]]:
    queues = [(name, q.waiting, q.in_progress, age(q.oldest_age_s)) for name, q in status.queues.items()]
    yield columns(("Queue", "Waiting", "In progress", "Oldest"), queues)
    yield _members("Worker", status.workers, status.at)
    yield _members("Gateway", status.gateways, status.at)
    served = {name for gateway in status.gateways for name in gateway.details.get("destinations", ())}
    destinations = [
        (
            each.name,
            each.backlog,
            age(each.oldest_age_s),
            f"{age(status.at - each.last_delivered_at)} ago" if each.last_delivered_at else "never",
            _state(each) if each.name in served else "no gateway delivers to it",
        )
        for each in status.destinations
    ]
    yield columns(("Destination", "Backlog", "Oldest", "Last delivery", "State"), destinations)
    if status.carts:
        carts = [(cart.name, f"{age(status.at - cart.last_seen_at)} ago") for cart in status.carts]
        more = [f"and {len(carts) - _CARTS_SHOWN} more"] if len(carts) > _CARTS_SHOWN else []
        yield columns(("Cart", "Last ECG"), carts[:_CARTS_SHOWN]) + more
    yield list(_totals(status))
    problems = [text for gateway in status.gateways for text in gateway.details.get("problems", ())]
    if problems:
        yield [f"Problem: {printable(text)}" for text in dict.fromkeys(problems)]


def _state(destination: DestinationStatus) -> str:
    unheard = destination.unheard and f"nobody has subscribed to {destination.unheard} results"
    return destination.error or unheard or "ok"


def _members(role: str, members: Sequence[Member], now: float) -> list[str]:
    rows = [(member.name, member.version, age(now - member.started_at)) for member in members]
    return columns((role, "Version", "Up for"), rows) if rows else [f"No {role.lower()} is running."]


def _totals(status: Status) -> Iterator[str]:
    def counts(*names: str) -> str:
        return ", ".join(f"{status.totals[name]} {name}" for name in names)

    limit = f" of {status.memory_limit_bytes / 1e6:.0f}" if status.memory_limit_bytes else ""
    yield f"Inputs:        {counts('accepted', 'duplicate', 'refused')}"
    if status.large_inputs:
        yield f"Large inputs:  {status.large_inputs} wait to be read"
    yield f"Results:       {counts('scored', 'partial', 'rejected')}"
    yield f"Last hour:     {sum(status.results_per_minute)} results"
    yield "Dead letters:  " + ", ".join(f"{count} {kind}" for kind, count in status.dead_letters.items())
    yield f"Redis memory:  {status.memory_used_bytes / 1e6:.0f}{limit} MB"
