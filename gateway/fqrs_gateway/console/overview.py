"""The live state: throughput, queue, workers, carts and destinations."""

from typing import Final

from fastapi import APIRouter, Request
from starlette.responses import RedirectResponse, Response

from fqrs_gateway.console.pages import page, page_router
from fqrs_shared.store import Status, Store

# An ECG normally waits for well under a second.
_LATE_S: Final = 60
_NEARLY_FULL: Final = 0.9


def overview_router(store: Store) -> APIRouter:
    router = page_router()

    def show(request: Request, template: str) -> Response:
        state = store.status()
        return page(request, template, state=state, troubles=_troubles(state))

    @router.get("/")
    def overview(request: Request) -> Response:
        return show(request, "overview.html")

    @router.get("/console/state")
    def live_state(request: Request) -> Response:
        return show(request, "state.html")

    @router.get("/console")
    async def home() -> Response:
        return RedirectResponse("/", 303)

    return router


def _troubles(state: Status) -> list[str]:
    troubles = []
    if not state.workers:
        troubles.append("No worker is running: ECGs are kept, but not scored.")
    if state.queues["live"].oldest_age_s > _LATE_S:
        troubles.append("An ECG has waited for more than a minute.")
    troubles += [
        f"Results are not reaching {destination.name}."
        for destination in state.destinations
        if destination.error or destination.oldest_age_s > _LATE_S
    ]
    troubles += [
        f"Nobody has subscribed to {destination.unheard:,} of the results for {destination.name}."
        for destination in state.destinations
        if destination.unheard
    ]
    troubles += [
        f"{each.name}: {text}" for each in state.gateways for text in each.details.get("problems", ())
    ]
    if state.memory_limit_bytes and state.memory_used_bytes > _NEARLY_FULL * state.memory_limit_bytes:
        troubles.append("Redis is nearly out of memory.")
    return troubles
