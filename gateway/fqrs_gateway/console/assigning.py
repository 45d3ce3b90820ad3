"""The pages on which an operator names an ECG's patient, or retracts a result."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Any, Final

from fastapi import APIRouter, HTTPException, Request
from starlette.responses import RedirectResponse, Response

from fqrs_gateway.archive import Records
from fqrs_gateway.console.pages import UNKNOWN_ECG, EcgId, Form, first, page, page_router
from fqrs_gateway.console.standing import has_history, is_assignable
from fqrs_gateway.hl7.settings import Hl7Settings
from fqrs_gateway.intake import Intake, Receipt
from fqrs_gateway.report.wording import visible
from fqrs_gateway.transports.http.callers import actor, needs
from fqrs_shared.metadata import Patient
from fqrs_shared.record_numbers import Site, as_uri
from fqrs_shared.store import StoredResult

_LABELS: Final = {
    "id": "Record number",
    "authority": "Authority",
    "family_name": "Family name",
    "given_name": "Given name",
    "birth_date": "Birth date",
    "sex": "Sex",
}
_DETAILS: Final = ("family_name", "given_name", "birth_date", "sex")
_SEXES: Final = ("female", "male", "other", "unknown")
_MAX_LENGTH: Final = 128


@dataclass(frozen=True)
class _Check:
    """What a person must see before an ECG goes into a chart."""

    # As the latest ECG under that number has them.
    known: Patient | None
    doubts: list[str]
    is_partial: bool


def assigning_router(intake: Intake, records: Records) -> APIRouter:
    router, site = page_router(), Hl7Settings.load().site

    def read(request: Request, ecg_id: str) -> StoredResult:
        if (stored := records.get(ecg_id)) is None:
            raise HTTPException(404, UNKNOWN_ECG)
        intake.store.audit.record(actor(request), "read_result", ecg_id)
        return stored

    def show(request: Request, stored: StoredResult, fields: dict[str, str], **state: Any) -> Response:
        if not is_assignable(stored.result):
            only = "Only an unidentified ECG, or one retracted as another patient's, can be assigned."
            raise HTTPException(409, f"{only} Someone may have assigned this one meanwhile.")
        values = {"error": None, "check": None, "labels": _LABELS, "sexes": _SEXES, **state}
        status = 422 if values["error"] else 200
        return page(
            request, "assign.html", status, stored=stored, fields=fields, max_length=_MAX_LENGTH, **values
        )

    def check(request: Request, stored: StoredResult, patient: Patient) -> _Check:
        history = records.history(patient)
        intake.store.audit.record(actor(request), "check_assignment", stored.result.ecg_id)
        known = next(
            (row.result.patient for row in history.rows if row.announced and has_history(row.result)), None
        )
        own = stored.result.patient if stored.result.is_unidentified else None
        doubts = [
            f"{_LABELS[name]}: {source} says {visible(theirs)}."
            for source, other in (("this ECG", own), ("the latest ECG under this number", known))
            for name in _DETAILS
            if (theirs := getattr(other, name, None))
            and (ours := getattr(patient, name))
            and "unknown" not in (ours, theirs)
            and theirs.casefold() != ours.casefold()
        ]
        return _Check(known, doubts, history.is_partial)

    @router.get("/reports/{ecg_id}/assign", dependencies=needs("operate"))
    def assignment_form(request: Request, ecg_id: EcgId) -> Response:
        stored = read(request, ecg_id)
        stated = stored.result.patient if stored.result.is_unidentified else Patient()
        fields = {name: visible(getattr(stated, name)) for name in _DETAILS}
        return show(request, stored, {"id": "", "authority": next(iter(site.authorities), ""), **fields})

    @router.post("/reports/{ecg_id}/assign", dependencies=needs("operate"))
    def assign(request: Request, ecg_id: EcgId, form: Form) -> Response:
        stored, fields = read(request, ecg_id), {name: first(form, name) for name in _LABELS}
        if first(form, "step") == "edit":
            return show(request, stored, fields)
        try:
            patient = _patient(fields, site)
        except ValueError as error:
            return show(request, stored, fields, error=str(error))
        if first(form, "step") != "confirm":
            return show(request, stored, fields, check=check(request, stored, patient))
        return _outcome(intake.assign(ecg_id, patient, actor(request)))

    @router.get("/reports/{ecg_id}/retract", dependencies=needs("operate"))
    def retraction_form(request: Request, ecg_id: EcgId) -> Response:
        return page(request, "retract.html", result=read(request, ecg_id).result)

    @router.post("/reports/{ecg_id}/retract", dependencies=needs("operate"))
    def retract(request: Request, ecg_id: EcgId, form: Form) -> Response:
        return _outcome(intake.retract(ecg_id, first(form, "cause"), actor(request)))

    return router


def _patient(fields: dict[str, str], site: Site) -> Patient:
    """Raises ValueError with what to put right."""
    for name, value in fields.items():
        if len(value) > _MAX_LENGTH or "\ufffd" in visible(value) or not value.isprintable():
            raise ValueError(f"{_LABELS[name]}: give at most {_MAX_LENGTH} characters, all of them visible.")
    if fields["birth_date"] and not _is_birth_date(fields["birth_date"]):
        raise ValueError("Birth date: give a day that is past, written as 1950-02-23.")
    if fields["sex"] not in ("", *_SEXES):
        raise ValueError(f"Sex: give one of {', '.join(_SEXES)}.")
    stated: dict[str, Any] = {name: value or None for name, value in fields.items()}
    patient = Patient(**stated, id_type=next(iter(site.types), "MR"), system=as_uri(stated["authority"]))
    if not (patient.identifier and site.accepts(patient.identifier)):
        raise ValueError("Give a record number of this site's authority.")
    return patient


def _is_birth_date(text: str) -> bool:
    try:
        born = date.fromisoformat(text)
    except ValueError:
        return False
    # It is tomorrow already in some places.
    return born.isoformat() == text and born <= datetime.now(UTC).date() + timedelta(days=1)


def _outcome(receipt: Receipt) -> Response:
    if receipt.status != "accepted":
        why = receipt.reason.message if receipt.reason else ""
        raise HTTPException(503 if receipt.status == "retry" else 409, f"Nothing was changed. {why}")
    return RedirectResponse(f"/reports/{receipt.ecg_id}", 303)
