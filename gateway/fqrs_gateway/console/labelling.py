"""The form in which a reader confirms or corrects each lead, and the way through the review list."""

from typing import Any, Final

from fastapi import APIRouter, HTTPException, Request
from starlette.responses import RedirectResponse, Response

from fqrs_gateway.archive import Query, Records
from fqrs_gateway.console.cases import Case, load_case
from fqrs_gateway.console.labels import LabelConflictError, Labels, LabelsFullError, Review
from fqrs_gateway.console.pages import PAGE_SIZE, UNKNOWN_ECG, EcgId, Form, first, page, page_router
from fqrs_gateway.console.verdicts import verdict
from fqrs_gateway.report.wording import visible
from fqrs_gateway.transports.http.callers import MAX_NAME_LENGTH, Caller, actor, caller, needs
from fqrs_shared.store import Store

# Shows a reader who is not signed in their answers once, on the page that follows saving.
SAVED_COOKIE: Final = "fqrs_saved"
_SAVED_S: Final = 60
_ANSWERS: Final = {"present": True, "absent": False, "unsure": None}
_NAMES: Final = {value: name for name, value in _ANSWERS.items()}


def labelling_router(store: Store, records: Records, labels: Labels) -> APIRouter:
    router = page_router()

    @router.post("/reports/{ecg_id}/labels", dependencies=needs("review"))
    def save_labels(request: Request, ecg_id: EcgId, form: Form) -> Response:
        case, person = load_case(records, labels, ecg_id), caller(request)
        if not (case.evidence and case.leads_to_label):
            raise HTTPException(409, "This ECG cannot be labelled: it has no scored traces of a patient.")
        reader = _reader(person, visible(first(form, "reader")))
        if missing := [lead for lead in case.leads_to_label if first(form, lead) not in _ANSWERS]:
            raise HTTPException(422, f"Nothing was saved. Choose an answer for {', '.join(missing)}.")
        chosen = {lead: first(form, lead) for lead in case.leads_to_label}
        answers = {lead: _ANSWERS[name] for lead, name in chosen.items()}
        earlier = case.labelled.review_by(reader, person.reader_id) if case.labelled else None
        if earlier and earlier.leads != answers and first(form, "replaces") != str(earlier.at):
            values = {"earlier": earlier, "verdict": verdict(case.result, reader, answers), "reader": reader}
            return page(request, "replace_labels.html", 409, ecg_id=ecg_id, answers=chosen, **values)
        try:
            review = labels.save(
                case.result,
                case.evidence,
                reader,
                answers,
                reader_id=person.reader_id,
                replaces=earlier.at if earlier else None,
            )
        except LabelConflictError:
            raise HTTPException(409, "Nothing was saved: your labels changed in another window.") from None
        except LabelsFullError:
            advice = "Export and remove some under Labels, or raise FQRS_LABELS_MAX_MB."
            raise HTTPException(507, f"Nothing was saved: the room for labels is full. {advice}") from None
        records.mark_reviewed(ecg_id)
        store.audit.record(actor(request), "save_labels", ecg_id)
        path = f"/reports/{ecg_id}"
        response = RedirectResponse(f"{path}?saved=1", 303)
        if not person.is_named:
            response.set_cookie(SAVED_COOKIE, str(review.at), _SAVED_S, path=path, httponly=True)
        return response

    @router.post("/reports/{ecg_id}/dismiss", dependencies=needs("review"))
    def dismiss(request: Request, ecg_id: EcgId) -> Response:
        if records.get(ecg_id) is None:
            raise HTTPException(404, UNKNOWN_ECG)
        records.mark_reviewed(ecg_id)
        store.audit.record(actor(request), "dismiss_review", ecg_id)
        return RedirectResponse("/console/review", 303)

    @router.get("/console/review/next")
    def next_to_review() -> Response:
        rows = records.find(Query(needs_review=True), None, PAGE_SIZE).rows
        ecg_id = next((each.result.ecg_id for each in rows if each.has_evidence), None)
        return RedirectResponse(f"/reports/{ecg_id}" if ecg_id else "/console/review", 303)

    return router


def just_saved(request: Request, case: Case) -> Review | None:
    reviews = case.labelled.reviews if case.labelled and not caller(request).is_named else []
    return next((each for each in reviews if str(each.at) == request.cookies.get(SAVED_COOKIE)), None)


def form_values(case: Case, own: Review | None, person: Caller) -> dict[str, Any]:
    """The answers to preselect are the reader's own earlier ones, or else the model's calls."""
    leads = case.leads_to_label if "review" in person.roles else []
    earlier = {lead: _NAMES[said] for lead, said in own.leads.items()} if own else {}
    answers = {lead: earlier.get(lead, case.result.fqrs.leads[lead].call) for lead in leads}
    return {"answers": answers, "own": own, "max_name": MAX_NAME_LENGTH}


def _reader(person: Caller, typed: str) -> str:
    if person.subject and typed not in ("", visible(person.name)):
        raise HTTPException(409, "Nothing was saved: another reader opened this form. Open the report again.")
    reader = typed or (visible(person.name) if person.is_named else "")
    if not 0 < len(reader) <= MAX_NAME_LENGTH:
        raise HTTPException(422, f"Give the reader's name, in at most {MAX_NAME_LENGTH} characters.")
    return reader
