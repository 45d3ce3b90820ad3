"""What did not become a delivered result, why, and a way to try it again."""

from fastapi import APIRouter, HTTPException, Request
from starlette.responses import Response

from fqrs_gateway.console.pages import PAGE_SIZE, Before, page, page_router
from fqrs_gateway.intake import Intake, Receipt
from fqrs_gateway.transports.http.callers import actor, needs


def dead_letter_router(intake: Intake) -> APIRouter:
    router, store = page_router(), intake.store

    def show(request: Request, before: float | None, replayed: Receipt | None) -> Response:
        letters = store.dead_letters.recent(PAGE_SIZE + 1, before)
        # A reason may quote the input.
        store.audit.record(actor(request), "list_dead_letters", "recent")
        older = f"/console/dead-letters?before={letters[-2].at}" if len(letters) > PAGE_SIZE else None
        values = {"older": older, "replayed": replayed, "kept": store.settings}
        return page(request, "dead_letters.html", rows=letters[:PAGE_SIZE], **values)

    @router.get("/console/dead-letters", dependencies=needs("operate"))
    def dead_letters(request: Request, before: Before = None) -> Response:
        return show(request, before, None)

    @router.post("/console/dead-letters/{letter_id}/replay", dependencies=needs("operate"))
    def replay(request: Request, letter_id: str) -> Response:
        if (receipt := intake.replay(letter_id, actor(request))) is None:
            raise HTTPException(404, "This dead letter is gone: it was replayed, purged, or has expired.")
        return show(request, None, receipt)

    return router
