"""One ECG's report, as a page or a file, with what the gateway knows besides its result."""

from collections.abc import Callable

from fastapi import APIRouter, HTTPException, Request
from starlette.concurrency import run_in_threadpool
from starlette.responses import Response

from fqrs_gateway.archive import Records
from fqrs_gateway.console.cases import Case, load_case
from fqrs_gateway.console.labelling import SAVED_COOKIE, form_values, just_saved
from fqrs_gateway.console.labels import Labels, Review
from fqrs_gateway.console.pages import EcgId, page, page_router
from fqrs_gateway.console.patients import since_previous
from fqrs_gateway.console.standing import badges
from fqrs_gateway.console.verdicts import own_review, shown_reviews, verdict
from fqrs_gateway.report import MEDIA_TYPES, render
from fqrs_gateway.report.page import draw_content
from fqrs_gateway.report.remarks import Remarks
from fqrs_gateway.transports.http.callers import TOKEN_HOLDER, actor, caller
from fqrs_gateway.transports.studio import Studio
from fqrs_shared.store import Store


def report_router(store: Store, records: Records, labels: Labels, studio: Studio) -> APIRouter:
    router = page_router()

    def read(
        request: Request, ecg_id: str, shown: Callable[[Case], list[Review]]
    ) -> tuple[Case, Remarks] | None:
        """None while the ECG is still to be scored."""
        if store.jobs.is_waiting(ecg_id):
            return None
        case = load_case(records, labels, ecg_id)
        remarks = Remarks(
            standing=tuple(map(str, badges(case.result))),
            changes=since_previous(records, case.result, not case.stored or case.stored.announced),
            verdicts=tuple(verdict(case.result, each.reader, each.leads) for each in shown(case)),
        )
        store.audit.record(actor(request), "read_result", ecg_id)
        return case, remarks

    @router.get("/reports/{ecg_id}.{file_type}")
    async def report_file(request: Request, ecg_id: EcgId, file_type: str) -> Response:
        def shown(case: Case) -> list[Review]:
            # A program that fetches reports for a chart is no reader.
            if case.labelled and caller(request) is TOKEN_HOLDER:
                return case.labelled.reviews
            return shown_reviews(case.labelled, caller(request))

        if file_type not in MEDIA_TYPES:
            raise HTTPException(404, f"A report is one of {', '.join(MEDIA_TYPES)}.")
        if (found := await run_in_threadpool(read, request, ecg_id, shown)) is None:
            return page(request, "waiting.html", 202)
        case, remarks = found
        content = await studio.run(render, case.result, case.evidence, file_type, remarks)
        headers = {"Content-Disposition": f'inline; filename="fqrs-{case.result.ecg_id}.{file_type}"'}
        return Response(content, headers=headers, media_type=MEDIA_TYPES[file_type])

    @router.get("/reports/{ecg_id}")
    async def report(request: Request, ecg_id: EcgId, saved: bool = False) -> Response:
        def own(case: Case) -> Review | None:
            return own_review(case.labelled, caller(request)) or just_saved(request, case)

        def shown(case: Case) -> list[Review]:
            return shown_reviews(case.labelled, caller(request)) or list(filter(None, [own(case)]))

        if (found := await run_in_threadpool(read, request, ecg_id, shown)) is None:
            return page(request, "waiting.html", 202)
        case, remarks = found
        content = await studio.run(draw_content, case.result, case.evidence, remarks)
        form = form_values(case, own(case), caller(request))
        response = page(request, "report.html", report=content, case=case, saved=saved, **form)
        if SAVED_COOKIE in request.cookies:
            response.delete_cookie(SAVED_COOKIE, request.url.path)
        return response

    return router
