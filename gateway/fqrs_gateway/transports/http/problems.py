"""Every error has the shape of a refused receipt, so a client always reads `reason.code`."""

from collections.abc import Mapping

from starlette.responses import JSONResponse

from fqrs_shared.metadata import Frozen, Notice

RETRY_AFTER: Mapping[str, str] = {"Retry-After": "5"}


class Problem(Frozen):
    reason: Notice


def problem(status: int, code: str, message: str, headers: Mapping[str, str] | None = None) -> JSONResponse:
    return JSONResponse(Problem(reason=Notice(code=code, message=message)).model_dump(), status, headers)
