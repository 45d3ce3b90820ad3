"""A patient's page. Its address names one of their ECGs, so that no patient id is in a URL."""

from typing import Annotated, Any, Final

from fastapi import APIRouter, HTTPException, Query, Request
from starlette.responses import Response

from fqrs_gateway.archive import Records
from fqrs_gateway.console.history.changes import describe, may_be_two_people, summarise
from fqrs_gateway.console.history.measures import MEASURES
from fqrs_gateway.console.history.order import in_order, previous
from fqrs_gateway.console.history.overlay import PENS, draw_overlay
from fqrs_gateway.console.history.trends import draw_trend
from fqrs_gateway.console.pages import UNKNOWN_ECG, EcgId, page, page_router
from fqrs_gateway.console.standing import has_history
from fqrs_gateway.report.svg import to_svg
from fqrs_gateway.transports.http.callers import actor
from fqrs_shared.result import Result
from fqrs_shared.store import Store, StoredResult

MAX_HISTORY: Final = 200
_MAX_TREND_POINTS: Final = 40


def patient_router(store: Store, records: Records) -> APIRouter:
    router = page_router()

    @router.get("/console/patients/{ecg_id}")
    def history(
        request: Request, ecg_id: EcgId, overlay: Annotated[tuple[str, ...], Query()] = ()
    ) -> Response:
        if (opened := records.get(ecg_id)) is None:
            raise HTTPException(404, UNKNOWN_ECG)
        if not has_history(opened.result):
            raise HTTPException(404, "This ECG is in no history: it is unidentified, retracted or test data.")
        if len(overlay) > len(PENS):
            raise HTTPException(422, f"At most {len(PENS)} ECGs can be overlaid. Go back, and select fewer.")
        found = records.history(opened.result.patient, MAX_HISTORY)
        store.audit.record(actor(request), "read_history", ecg_id)
        kept = {row.result.ecg_id: row for row in (opened, *found.rows) if _belongs(row, opened.announced)}
        numbers = {
            each.ecg_id: at for at, each in enumerate(in_order(row.result for row in kept.values()), 1)
        }
        rows = sorted(kept.values(), key=lambda row: -numbers.get(row.result.ecg_id, 0))
        strangers = {name for name, row in kept.items() if may_be_two_people(row.result, opened.result)}
        scored = [
            row for row in rows if row.result.status != "rejected" and row.result.ecg_id not in strangers
        ]
        patient = opened.result.patient
        return page(
            request,
            "patient.html",
            patient=patient,
            ids=dict.fromkeys([(patient.id, patient.authority), *found.ids]),
            rows=rows,
            numbers=numbers,
            strangers=strangers,
            is_partial=found.is_partial,
            is_cut=len(found.rows) >= MAX_HISTORY,
            **_course(in_order(row.result for row in scored), numbers),
            **_overlay(records, scored, overlay),
        )

    return router


def since_previous(records: Records, result: Result, is_announced: bool) -> tuple[str, ...]:
    """For its report. Empty if it has no place in a history, or none before it."""
    if not has_history(result) or result.status == "rejected":
        return ()
    found = records.history(result.patient, MAX_HISTORY)
    if found.is_partial:
        return ("Not known just now: the archive cannot be reached.",)
    others = (row.result for row in found.rows if _belongs(row, is_announced))
    earlier = previous(result, (each for each in others if each.status != "rejected"))
    return describe(earlier, result) if earlier else ()


def _belongs(row: StoredResult, is_announced: bool) -> bool:
    """A file that was only looked at can be set against a patient's ECGs, but never joins them."""
    return has_history(row.result) and (row.announced or not is_announced)


def _course(results: list[Result], numbers: dict[str, int]) -> dict[str, Any]:
    # Only ECGs of the same moment or day lie between one and the one before it.
    pairs = [(previous(each, results[max(0, at - 20) : at]), each) for at, each in enumerate(results)]
    drawn = {numbers[each.ecg_id]: each for each in results[-_MAX_TREND_POINTS:]}
    trends = [(measure, draw_trend(measure, drawn)) for measure in MEASURES if len(drawn) > 1]
    return {
        "steps": {later.ecg_id: summarise(earlier, later) for earlier, later in pairs if earlier},
        "latest_changes": next((describe(earlier, later) for earlier, later in pairs[-1:] if earlier), ()),
        "trends": [(measure, to_svg(drawing)) for measure, drawing in trends if drawing],
    }


def _overlay(records: Records, scored: list[StoredResult], chosen: tuple[str, ...]) -> dict[str, Any]:
    drawable = {row.result.ecg_id: row.result for row in scored if row.has_evidence}
    wanted = [name for name in drawable if name in chosen or not chosen][: len(PENS)]
    beats = {name: beat for name in wanted if (kept := records.evidence(name)) and (beat := kept.median_beat)}
    drawings = draw_overlay(list(beats.values())) if beats else {}
    return {
        "drawable": drawable,
        "overlaid": [(drawable[name], pen) for name, pen in zip(beats, PENS, strict=False)],
        "overlay": list(map(to_svg, drawings.values())),
        "max_overlaid": len(PENS),
    }
