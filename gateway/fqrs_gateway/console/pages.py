"""What the console's pages share: templates, assets, forms, and errors that a person can read."""

from collections.abc import Callable, Coroutine
from datetime import UTC, datetime
from importlib.resources import files
from typing import Annotated, Any, Final
from urllib.parse import parse_qs

from fastapi import APIRouter, Depends, HTTPException, Path, Query, Request
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from jinja2 import ChoiceLoader, PackageLoader
from markupsafe import Markup
from starlette.responses import HTMLResponse, Response

from fqrs_gateway.archive.errors import ArchiveUnavailableError
from fqrs_gateway.console import findings
from fqrs_gateway.console.history import measures
from fqrs_gateway.console.standing import badges, has_history, is_assignable
from fqrs_gateway.report.page import TEMPLATES
from fqrs_gateway.transports.http.callers import caller
from fqrs_gateway.transports.http.problems import RETRY_AFTER
from fqrs_gateway.transports.studio import DrawingError
from fqrs_shared import __version__
from fqrs_shared.codec import CodecError
from fqrs_shared.result import RESEARCH_NOTICE
from fqrs_shared.store import StoreFullError, StoreUnavailableError

PAGE_SIZE: Final = 50
_MAX_FORM_BYTES: Final = 16_384
_ASSETS: Final = {
    "report.css": (files("fqrs_gateway.report") / "templates", "text/css"),
    "console.css": (files("fqrs_gateway.console") / "static", "text/css"),
    "console.js": (files("fqrs_gateway.console") / "static", "text/javascript"),
    "score.js": (files("fqrs_gateway.console") / "static", "text/javascript"),
}

UNKNOWN_ECG: Final = "No ECG has this id, or its result is not kept any more."

EcgId = Annotated[str, Path(pattern=r"^[\w-]+$")]
# The time of the previous page's last row.
Before = Annotated[float | None, Query(allow_inf_nan=False)]


def _moment(seconds: float) -> Markup:
    """In UTC, which the page's script turns into the reader's own time."""
    moment = datetime.fromtimestamp(int(seconds), UTC)
    return Markup('<time datetime="{}">{}</time>').format(moment.isoformat(), f"{moment:%Y-%m-%d %H:%M} UTC")


def _span(seconds: float) -> str:
    for unit, length_s in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length_s:
            return f"{seconds // length_s:.0f} {unit}"
    return f"{max(0, seconds):.0f} s"


_TEMPLATES: Final = TEMPLATES.overlay(
    loader=ChoiceLoader([PackageLoader("fqrs_gateway.console"), PackageLoader("fqrs_gateway.report")])
)
# An overlay shares its parent's globals until it is given its own.
_TEMPLATES.globals = {
    **TEMPLATES.globals,
    "moment": _moment,
    "span": _span,
    "notice": RESEARCH_NOTICE,
    "version": __version__,
    "findings": findings,
    "measures": measures,
    "badges": badges,
    "has_history": has_history,
    "is_assignable": is_assignable,
}


def page(request: Request, template: str, status: int = 200, /, **values: Any) -> HTMLResponse:
    person = caller(request)
    text = _TEMPLATES.get_template(template).render(person=person, roles=person.roles, **values)
    return HTMLResponse(text, status)


async def _read_form(request: Request) -> dict[str, list[str]]:
    body = await request.body()
    if len(body) > _MAX_FORM_BYTES:
        raise HTTPException(413, "The form holds too much text.")
    return parse_qs(body.decode(errors="replace"))


Form = Annotated[dict[str, list[str]], Depends(_read_form)]


def first(form: dict[str, list[str]], name: str) -> str:
    return form.get(name, [""])[0].strip()


class _PageRoute(APIRoute):
    """Answers an error with a page, where the API answers with JSON."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_or_explain(request: Request) -> Response:
            try:
                return await handle(request)
            except HTTPException as error:
                status, message = error.status_code, error.detail
            except RequestValidationError:
                status, message = 422, "This address is not valid."
            except ArchiveUnavailableError:
                status, message = 503, "The archive cannot be reached just now. Try again in a moment."
            except StoreFullError:
                status, message = 503, "Redis is out of memory, so nothing was stored. Try again later."
            except StoreUnavailableError:
                status, message = 503, "Redis cannot be reached just now. Try again in a moment."
            except DrawingError as error:
                status, message = 503, str(error)
            except CodecError as error:
                status, message = 500, str(error)
            response = page(request, "problem.html", status, message=message, not_found=status == 404)
            response.headers.update(RETRY_AFTER if status == 503 else {})
            return response

        return handle_or_explain


def page_router() -> APIRouter:
    return APIRouter(route_class=_PageRoute)


def asset_router() -> APIRouter:
    router = page_router()
    assets = {name: ((folder / name).read_bytes(), kind) for name, (folder, kind) in _ASSETS.items()}

    @router.get("/console/static/{name}")
    async def asset(name: str) -> Response:
        if name not in assets:
            raise HTTPException(404, "There is no such file.")
        return Response(assets[name][0], media_type=assets[name][1])

    return router
