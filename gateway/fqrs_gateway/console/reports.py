"""One ECG's report, and the form on it in which a reader confirms or corrects each lead."""

from dataclasses import dataclass
from typing import Annotated, Final
from urllib.parse import quote, unquote

from fastapi import APIRouter, HTTPException, Path, Request
from starlette.concurrency import run_in_threadpool
from starlette.responses import RedirectResponse, Response

from fqrs_gateway.console.labels import LabelledEcg, Labels, LabelsFullError
from fqrs_gateway.console.pages import Form, first, page, page_router
from fqrs_gateway.report import MEDIA_TYPES, render
from fqrs_gateway.report.page import draw_content
from fqrs_gateway.report.wording import visible
from fqrs_gateway.transports.http.callers import MAX_NAME_LENGTH, actor, needs
from fqrs_gateway.transports.studio import Studio
from fqrs_shared.evidence import Evidence
from fqrs_shared.result import Result
from fqrs_shared.store import Store, StoredResult

_ANSWERS: Final = {"present": True, "absent": False, "unsure": None}
_READER_COOKIE: Final = "fqrs_reader"
# What the guard calls those who gave no name.
_NAMELESS: Final = ("anonymous", "token", "unnamed")
_UNKNOWN: Final = "No ECG has this id, or its result is not kept any more."

EcgId = Annotated[str, Path(pattern=r"^[\w-]+$")]


@dataclass(frozen=True)
class _Case:
    result: Result
    evidence: Evidence | None
    stored: StoredResult | None
    labelled: LabelledEcg | None

    @property
    def leads_to_label(self) -> list[str]:
        """The scored leads: training has features for no others."""
        if not (self.evidence and self.evidence.median_beat):
            return []
        return [name for name, lead in self.result.fqrs.leads.items() if lead.call]


def report_router(store: Store, labels: Labels, studio: Studio) -> APIRouter:
    router = page_router()

    def read(request: Request, ecg_id: str) -> _Case | None:
        """None while the ECG is still to be scored."""
        if store.jobs.is_waiting(ecg_id):
            return None
        case = _load(store, labels, ecg_id)
        store.audit.record(actor(request), "read_result", ecg_id)
        return case

    @router.get("/reports/{ecg_id}.{file_type}")
    async def report_file(request: Request, ecg_id: EcgId, file_type: str) -> Response:
        if file_type not in MEDIA_TYPES:
            raise HTTPException(404, f"A report is one of {', '.join(MEDIA_TYPES)}.")
        if (case := await run_in_threadpool(read, request, ecg_id)) is None:
            return page(request, "waiting.html", 202)
        content = await studio.run(render, case.result, case.evidence, file_type)
        headers = {"Content-Disposition": f'inline; filename="fqrs-{case.result.ecg_id}.{file_type}"'}
        return Response(content, headers=headers, media_type=MEDIA_TYPES[file_type])

    @router.get("/reports/{ecg_id}")
    async def report(request: Request, ecg_id: EcgId, saved: bool = False) -> Response:
        if (case := await run_in_threadpool(read, request, ecg_id)) is None:
            return page(request, "waiting.html", 202)
        content = await studio.run(draw_content, case.result, case.evidence)
        reader = _reader(request)
        values = {"reader": reader, "answers": _suggested_answers(case, reader), "saved": saved}
        return page(request, "report.html", report=content, case=case, max_name=MAX_NAME_LENGTH, **values)

    @router.post("/reports/{ecg_id}/labels", dependencies=needs("review"))
    def save_labels(request: Request, ecg_id: EcgId, form: Form) -> Response:
        case, reader = _load(store, labels, ecg_id), visible(first(form, "reader"))
        if not (case.evidence and case.leads_to_label):
            raise HTTPException(409, "This ECG cannot be labelled: it has no scored traces.")
        if not 0 < len(reader) <= MAX_NAME_LENGTH:
            raise HTTPException(422, f"Give the reader's name, in at most {MAX_NAME_LENGTH} characters.")
        if missing := [lead for lead in case.leads_to_label if first(form, lead) not in _ANSWERS]:
            raise HTTPException(422, f"Nothing was saved. Choose an answer for {', '.join(missing)}.")
        answers = {lead: _ANSWERS[first(form, lead)] for lead in case.leads_to_label}
        try:
            labels.save(case.result, case.evidence, reader, answers)
        except LabelsFullError:
            advice = "Export and remove some under Labels, or raise FQRS_LABELS_MAX_MB."
            raise HTTPException(507, f"Nothing was saved: the room for labels is full. {advice}") from None
        store.results.mark_reviewed(ecg_id)
        store.audit.record(actor(request), "save_labels", ecg_id)
        response = RedirectResponse(f"/reports/{ecg_id}?saved=1", 303)
        response.set_cookie(_READER_COOKIE, quote(reader, safe=""), httponly=True, samesite="lax")
        return response

    @router.post("/reports/{ecg_id}/dismiss", dependencies=needs("review"))
    def dismiss(request: Request, ecg_id: EcgId) -> Response:
        if store.results.get(ecg_id) is None:
            raise HTTPException(404, _UNKNOWN)
        store.results.mark_reviewed(ecg_id)
        store.audit.record(actor(request), "dismiss_review", ecg_id)
        return RedirectResponse("/console/review", 303)

    @router.get("/console/review/next")
    def next_to_review() -> Response:
        waiting = (
            each.result.ecg_id for each in store.results.recent(needs_review=True) if each.has_evidence
        )
        ecg_id = next(waiting, None)
        return RedirectResponse(f"/reports/{ecg_id}" if ecg_id else "/console/review", 303)

    return router


def _load(store: Store, labels: Labels, ecg_id: str) -> _Case:
    stored, labelled = store.results.get(ecg_id), labels.get(ecg_id)
    if stored and (evidence := store.results.evidence(ecg_id)):
        return _Case(stored.result, evidence, stored, labelled)
    if labelled:
        return _Case(labelled.result, labelled.evidence(), stored, labelled)
    if stored:
        return _Case(stored.result, None, stored, None)
    raise HTTPException(404, _UNKNOWN)


def _reader(request: Request) -> str:
    """The name given at sign-in wins, since the cookie may be from this browser's previous user."""
    if request.state.user not in _NAMELESS:
        return str(request.state.user)
    return visible(unquote(request.cookies.get(_READER_COOKIE, "")))


def _suggested_answers(case: _Case, reader: str) -> dict[str, str | None]:
    """The reader's own earlier answers, or else the model's call; never another reader's."""
    own = case.labelled and case.labelled.review_by(reader)
    earlier = own.leads if own else {}
    names = {value: name for name, value in _ANSWERS.items()}
    calls = {lead: case.result.fqrs.leads[lead].call for lead in case.leads_to_label}
    return {lead: names[earlier[lead]] if lead in earlier else call for lead, call in calls.items()}
