"""POST an ECG, GET its result."""

import asyncio
import time
from typing import Annotated, Any, Final, Literal

from fastapi import APIRouter, Query, Request
from starlette.concurrency import run_in_threadpool
from starlette.responses import JSONResponse, Response

from fqrs_gateway.archive import Records
from fqrs_gateway.encodings.by_name import encoders
from fqrs_gateway.hl7.settings import Hl7Settings
from fqrs_gateway.intake import Intake, Receipt
from fqrs_gateway.transports.http.callers import actor, needs, peer
from fqrs_gateway.transports.http.hints import GivenHints
from fqrs_gateway.transports.http.problems import RETRY_AFTER, Problem, problem
from fqrs_shared.metadata import Frozen
from fqrs_shared.result import Result
from fqrs_shared.store import Origin

MAX_WAIT_S: Final = 30
_POLL_S: Final = 0.05
_MEDIA_TYPES: Final = {
    "json": "application/json",
    "fhir": "application/fhir+json",
    "hl7": "x-application/hl7-v2+er7; charset=utf-8",
}
_REQUEST_BODY: Final = {
    "required": True,
    "description": "The JSON message, an HL7 v2 message, or any supported file, told apart by content.",
    "content": {
        "application/json": {"schema": {"$ref": "#/components/schemas/EcgMessage"}},
        "application/octet-stream": {"schema": {"type": "string", "format": "binary"}},
    },
}
_SHARED_RESPONSES: Final[dict[int | str, dict[str, Any]]] = {
    401: {"model": Problem, "description": "The token is missing or wrong."},
    403: {"model": Problem, "description": "The token or the role does not allow this."},
    503: {"model": Problem, "description": "Not now: ask again after `Retry-After` seconds."},
}


class Pending(Frozen):
    ecg_id: str
    status: Literal["pending"] = "pending"


def ecg_router(intake: Intake, hl7: Hl7Settings, records: Records) -> APIRouter:
    router = APIRouter(prefix="/v1/ecgs", tags=["ECGs"], responses=_SHARED_RESPONSES)
    store, encode = intake.store, encoders(hl7)

    @router.post(
        "",
        status_code=202,
        dependencies=needs("send", "operate"),
        response_model=Receipt,
        response_description="Stored durably. `Location` names the result.",
        responses={
            413: {"model": Problem, "description": "The body is too large."},
            422: {"model": Receipt, "description": "Rejected for good: see `reason`."},
        },
        openapi_extra={"requestBody": _REQUEST_BODY},
    )
    async def submit_ecg(
        request: Request,
        hints: GivenHints,
        cart: Annotated[str | None, Query(description="The sender's name; by default its address.")] = None,
        announce: Annotated[bool, Query(description="Whether the result goes to the EHR.")] = True,
    ) -> Response:
        """Queues one ECG. Sending it again is safe, and gives the same `ecg_id`."""
        if request.headers.get("content-type", "").startswith("multipart/"):
            return problem(
                415, "multipart_body", "Send the file itself as the body: curl --data-binary @FILE."
            )
        origin = Origin("http", cart or peer(request), announce)
        receipt = await run_in_threadpool(intake.submit, await request.body(), origin, hints)
        status, headers = {
            "accepted": (202, {"Location": f"{router.prefix}/{receipt.ecg_id}"} if receipt.ecg_id else None),
            "rejected": (422, None),
            "retry": (503, RETRY_AFTER),
        }[receipt.status]
        return JSONResponse(receipt.model_dump(mode="json"), status, headers)

    @router.get(
        "/{ecg_id}",
        response_model=Result,
        response_description="The latest version of the result, which may be a rejection or a retraction.",
        responses={
            202: {"model": Pending, "description": "Not scored yet."},
            404: {"model": Problem, "description": "Unknown, or past its retention."},
            422: {"model": Problem, "description": "A parameter is invalid."},
        },
    )
    async def get_result(
        request: Request,
        ecg_id: str,
        wait_s: Annotated[float, Query(ge=0, le=MAX_WAIT_S, description="How long to wait for it.")] = 0,
        format: Annotated[Literal["json", "fhir", "hl7"], Query(description="Its encoding.")] = "json",
    ) -> Response:
        """Each reading is recorded in the audit trail."""
        deadline = time.monotonic() + wait_s
        while await run_in_threadpool(store.jobs.is_waiting, ecg_id):
            if time.monotonic() >= deadline or request.app.state.stopping:
                return JSONResponse(Pending(ecg_id=ecg_id).model_dump(), 202, {"Retry-After": "1"})
            await asyncio.sleep(_POLL_S)
        stored = await run_in_threadpool(records.get, ecg_id)
        if stored is None:
            return problem(404, "unknown_ecg", "No ECG has this id, or its result is past its retention.")
        await run_in_threadpool(store.audit.record, actor(request), "read_result", ecg_id)
        result = stored.result
        return Response(encode[format](result), headers=_standing(result), media_type=_MEDIA_TYPES[format])

    return router


def _standing(result: Result) -> dict[str, str]:
    """Says in every encoding alike why a result is no ordinary one."""
    marks = [
        result.revision and result.revision.kind,
        result.data_kind != "patient" and result.data_kind,
        result.is_unidentified and "unidentified",
    ]
    return {"Fqrs-Standing": ", ".join(mark for mark in marks if mark)} if any(marks) else {}
