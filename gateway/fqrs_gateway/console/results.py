"""The lists of results: all, those to review and the unidentified, each narrowed by a search and filters."""

import secrets
from typing import Annotated, Final, Literal
from urllib.parse import urlencode

import fastapi
from fastapi import APIRouter, HTTPException, Request
from pydantic import ValidationError
from starlette.responses import RedirectResponse, Response

from fqrs_gateway.archive import Query, Records
from fqrs_gateway.console.filters import Filters
from fqrs_gateway.console.pages import PAGE_SIZE, Form, first, page, page_router
from fqrs_gateway.transports.http import actor
from fqrs_shared.store import Store, StoredResult, translated_errors

View = Literal["results", "review", "unidentified"]
Wanted = Annotated[Filters, fastapi.Query()]

_SEARCH_S: Final = 3600
_MAX_QUERY_LENGTH: Final = 256
_AUDITED_AS: Final = {"results": "recent", "review": "review", "unidentified": "unidentified"}


def results_router(store: Store, records: Records) -> APIRouter:
    router = page_router()

    def show(request: Request, view: View, wanted: Filters) -> Response:
        text, (since, until) = _recall(store, wanted.search) if wanted.search else "", wanted.span()
        query = Query(
            text=text,
            fragmentation=wanted.fragmentation,
            micro=wanted.micro,
            cart=wanted.cart,
            since=since,
            until=until,
            needs_review=view == "review",
            unidentified=view == "unidentified",
        )
        found = records.find(query, wanted.before, PAGE_SIZE + 1)
        store.audit.record(actor(request), "list_results", "search" if text else _AUDITED_AS[view])
        rows, parameters = _one_page(found.rows), wanted.parameters()
        has_more = len(found.rows) > PAGE_SIZE
        return page(
            request,
            "results.html",
            view=view,
            rows=rows,
            older=has_more and f"?{urlencode(parameters | {'before': rows[-1].scored_at})}",
            query=text,
            wanted=wanted,
            is_narrowed=bool(parameters.keys() - {"before"}),
            is_partial=found.is_partial,
            carts=[(name, name) for name in sorted({*records.carts(), wanted.cart or ""} - {""})],
            has_archive=records.has_archive,
            kept=store.settings,
        )

    @router.get("/console/results")
    def recent_results(request: Request, wanted: Wanted) -> Response:
        return show(request, "results", wanted)

    @router.get("/console/review")
    def review_list(request: Request, wanted: Wanted) -> Response:
        return show(request, "review", wanted)

    @router.get("/console/unidentified")
    def unidentified_list(request: Request, wanted: Wanted) -> Response:
        return show(request, "unidentified", wanted)

    @router.post("/console/search")
    def start_search(form: Form) -> Response:
        view = "review" if first(form, "review") else first(form, "view")
        fields = {name: first(form, name) for name in Filters.model_fields}
        if query := first(form, "query")[:_MAX_QUERY_LENGTH]:
            fields["search"] = secrets.token_hex(8)
            with translated_errors():
                store.redis.set(store.key("search", fields["search"]), query, ex=_SEARCH_S)
        try:
            parameters = Filters.model_validate(fields).parameters()
        except ValidationError as error:
            raise HTTPException(422, f"The filter `{error.errors()[0]['loc'][0]}` is not valid.") from None
        path = f"/console/{view if view in _AUDITED_AS else 'results'}?{urlencode(parameters)}"
        return RedirectResponse(path.rstrip("?"), 303)

    return router


def _one_page(rows: list[StoredResult]) -> list[StoredResult]:
    """The next page begins before a time, so results of one moment, as an assignment makes, stay together."""
    beyond = {row.scored_at for row in rows[PAGE_SIZE:]}
    return [row for row in rows if row.scored_at not in beyond] or rows[:PAGE_SIZE]


def _recall(store: Store, token: str) -> str:
    with translated_errors():
        query: bytes | None = store.redis.get(store.key("search", token))
    if query is None:
        raise HTTPException(404, "This search has expired. Search again.")
    return query.decode()
