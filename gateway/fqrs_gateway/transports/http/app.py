"""Puts the routes together behind the guard."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from http import HTTPStatus
from typing import Annotated, Any, Literal

from fastapi import APIRouter, FastAPI, Query, Request
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse, Response

from fqrs_gateway.archive import Records
from fqrs_gateway.formats import EcgMessage
from fqrs_gateway.hl7.settings import Hl7Settings
from fqrs_gateway.intake import Intake
from fqrs_gateway.schemas import json_schema
from fqrs_gateway.transports.http.access import Access
from fqrs_gateway.transports.http.ecgs import ecg_router
from fqrs_gateway.transports.http.guard import Guard
from fqrs_gateway.transports.http.problems import RETRY_AFTER, problem
from fqrs_gateway.transports.http.settings import HttpSettings
from fqrs_gateway.transports.http.sign_in import sign_in_router
from fqrs_shared import __version__, metrics
from fqrs_shared.probes import is_ready
from fqrs_shared.result import RESEARCH_NOTICE
from fqrs_shared.store import StoreUnavailableError

# Each thing that the gateway depends on, and whether it is there.
Readiness = Callable[[], Mapping[str, bool]]


def create_app(
    settings: HttpSettings,
    intake: Intake,
    readiness: Readiness,
    routers: Sequence[APIRouter] = (),
    records: Records | None = None,
) -> FastAPI:
    # FastAPI's documentation pages load their scripts from the internet.
    app = FastAPI(
        title="fqrs",
        version=__version__,
        description=f"Scores QRS fragmentation on 12-lead ECGs. {RESEARCH_NOTICE}",
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    access = Access(settings)
    app.state.sign_in_required = access.is_guarded
    app.state.stopping = False
    app.add_middleware(Guard, access=access, allowed_hosts=settings.http_allowed_hosts)
    _answer_errors(app)
    app.include_router(ecg_router(intake, Hl7Settings.load(), records or Records(intake.store)))
    app.include_router(_service_router(readiness))
    for router in (sign_in_router(access, intake.store), *routers):
        app.include_router(router, include_in_schema=False)
    _complete_openapi(app)
    return app


def _service_router(readiness: Readiness) -> APIRouter:
    router = APIRouter(tags=["Service"])
    no_token: dict[str, Any] = {"security": []}
    # Not the requests' threads, which all wait when Redis is silent.
    probing = ThreadPoolExecutor(16, "probe")

    @router.get("/healthz", openapi_extra=no_token)
    async def health() -> dict[str, str]:
        """The process is alive."""
        return {"status": "ok"}

    @router.get("/readyz", openapi_extra=no_token, responses={503: {"description": "A check has failed."}})
    async def ready(
        ignore: Annotated[
            list[str] | None, Query(description="Checks that need not hold, as `mqtt`.")
        ] = None,
    ) -> JSONResponse:
        """The gateway can take ECGs. `checks` names what it depends on."""
        checks = dict(await asyncio.get_running_loop().run_in_executor(probing, readiness))
        well = is_ready(checks, ignore or ())
        return JSONResponse({"ready": well, "checks": checks}, 200 if well else 503)

    @router.get("/metrics", openapi_extra=no_token, response_class=Response)
    async def scrape() -> Response:
        """Prometheus metrics."""
        text = await asyncio.get_running_loop().run_in_executor(probing, metrics.render)
        return Response(text, media_type=metrics.CONTENT_TYPE)

    @router.get("/v1/schemas/{name}.json")
    def get_schema(name: Literal["message", "receipt", "result"]) -> JSONResponse:
        """The JSON Schema of the ECG message, the receipt or the result."""
        return JSONResponse(json_schema(name), media_type="application/schema+json")

    return router


def _answer_errors(app: FastAPI) -> None:
    @app.exception_handler(StoreUnavailableError)
    async def store_unavailable(_request: Request, _error: StoreUnavailableError) -> Response:
        return problem(
            503, "store_unavailable", "Redis or the archive cannot be used right now. Ask again.", RETRY_AFTER
        )

    @app.exception_handler(RequestValidationError)
    async def invalid_request(_request: Request, error: RequestValidationError) -> Response:
        faults = "; ".join(f"{fault['loc'][-1]}: {fault['msg']}" for fault in error.errors())
        return problem(422, "invalid_parameter", f"{faults}.")

    @app.exception_handler(HTTPException)
    async def plain_error(_request: Request, error: HTTPException) -> Response:
        return problem(
            error.status_code, HTTPStatus(error.status_code).name.lower(), error.detail, error.headers
        )


def _complete_openapi(app: FastAPI) -> None:
    """Adds what FastAPI cannot see: a body that is read as bytes, and the guard's token."""
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        document = generate()
        message = EcgMessage.model_json_schema(ref_template="#/components/schemas/{model}")
        components = document["components"]
        components["schemas"] = {**message.pop("$defs"), "EcgMessage": message, **components["schemas"]}
        components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{"token": []}, *([] if app.state.sign_in_required else [{}])]
        return document

    app.openapi = openapi  # type: ignore[method-assign]
