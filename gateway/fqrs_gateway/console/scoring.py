"""Scores a dropped file. The result is kept like any other, but goes to no destination."""

from fastapi import APIRouter, Request
from starlette.concurrency import run_in_threadpool
from starlette.responses import Response

from fqrs_gateway.console.pages import page, page_router
from fqrs_gateway.formats import MAX_INPUT_BYTES
from fqrs_gateway.intake import Intake, Origin, Receipt
from fqrs_gateway.transports.http.callers import needs
from fqrs_gateway.transports.http.hints import GivenHints

_ORIGIN = Origin("console", "console", announce=False)


def scoring_router(intake: Intake) -> APIRouter:
    router = page_router()

    @router.get("/console/score", dependencies=needs("review", "operate"))
    async def score_form(request: Request) -> Response:
        return page(request, "score.html", max_bytes=MAX_INPUT_BYTES)

    @router.post("/console/score", dependencies=needs("review", "operate"))
    async def score_file(request: Request, hints: GivenHints) -> Receipt:
        return await run_in_threadpool(intake.submit, await request.body(), _ORIGIN, hints)

    return router
