"""Recent results, the search for a patient or an order, and the review list."""

import secrets
from typing import Final
from urllib.parse import urlencode

from fastapi import APIRouter, HTTPException, Request
from starlette.responses import RedirectResponse, Response

from fqrs_gateway.console.pages import PAGE_SIZE, Before, Form, first, page, page_router
from fqrs_gateway.transports.http import actor
from fqrs_shared.store import Store, StoredResult, translated_errors

_RESULTS: Final = "/console/results"
_REVIEW: Final = "/console/review"
_SEARCH_S: Final = 3600
_MAX_QUERY_LENGTH: Final = 256


def results_router(store: Store) -> APIRouter:
    router = page_router()

    def show(request: Request, search: str, before: float | None, review: bool) -> Response:
        query = _recall(store, search) if search else ""
        found = _find(store, query, review, before)
        subject = "search" if query else "review" if review else "recent"
        store.audit.record(actor(request), "list_results", subject)
        older = None
        if len(found) > PAGE_SIZE:
            position = {"search": search, "before": found[PAGE_SIZE - 1].scored_at}
            older = f"?{urlencode({name: value for name, value in position.items() if value})}"
        values = {"query": query, "review": review, "older": older, "kept": store.settings}
        return page(request, "results.html", rows=found[:PAGE_SIZE], **values)

    @router.get(_RESULTS)
    def recent_results(request: Request, search: str = "", before: Before = None) -> Response:
        return show(request, search, before, review=False)

    @router.get(_REVIEW)
    def review_list(request: Request, search: str = "", before: Before = None) -> Response:
        return show(request, search, before, review=True)

    @router.post("/console/search")
    def start_search(form: Form) -> Response:
        """A random token stands for the query in URLs, which browsers and proxies keep."""
        path = _REVIEW if first(form, "review") else _RESULTS
        if query := first(form, "query")[:_MAX_QUERY_LENGTH]:
            token = secrets.token_hex(8)
            with translated_errors():
                store.redis.set(store.key("search", token), query, ex=_SEARCH_S)
            path += f"?search={token}"
        return RedirectResponse(path, 303)

    return router


def _recall(store: Store, token: str) -> str:
    with translated_errors():
        query: bytes | None = store.redis.get(store.key("search", token))
    if query is None:
        raise HTTPException(404, "This search has expired. Search again.")
    return query.decode()


def _find(store: Store, query: str, review: bool, before: float | None) -> list[StoredResult]:
    """One more than a page, if there are that many."""
    found = {
        stored.result.ecg_id: stored
        for patient_id, order_id in ([(query, None), (None, query)] if query else [(None, None)])
        for stored in store.results.recent(
            patient_id=patient_id, order_id=order_id, needs_review=review, before=before, limit=PAGE_SIZE + 1
        )
    }
    return sorted(found.values(), key=lambda stored: -stored.scored_at)
