"""The labelled ECGs: their list, and their export as a folder that `fqrs train` reads as it is."""

import csv
import io
import zipfile
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from itertools import filterfalse
from typing import Annotated, Final

from fastapi import APIRouter, HTTPException, Query, Request
from starlette.responses import RedirectResponse, Response, StreamingResponse

from fqrs_gateway.archive import Records
from fqrs_gateway.console.labels import LabelledEcg, Labels
from fqrs_gateway.console.pages import PAGE_SIZE, Form, first, page, page_router
from fqrs_gateway.console.verdicts import shown_reviews
from fqrs_gateway.formats import to_message
from fqrs_gateway.transports.http.callers import actor, caller, needs
from fqrs_shared.metadata import Patient
from fqrs_shared.spreadsheet import safe_cell
from fqrs_shared.store import Store

# Training reads the first five.
_COLUMNS: Final = ("record", "patient", "lead", "reader", "label", "labelled_at", "model_score", "model_call")
_TABLE: Final = "labels.csv"

Row = list[object]


def export_router(store: Store, records: Records, labels: Labels) -> APIRouter:
    router = page_router()

    def is_withdrawn(ecg: LabelledEcg) -> bool:
        """One that was only assigned to its patient is still the ECG that was labelled."""
        stored = records.get(ecg.result.ecg_id)
        revision = (stored.result if stored else ecg.retraction or ecg.result).revision
        return revision is not None and revision.cause not in (None, "assigned")

    def exported() -> Iterator[LabelledEcg]:
        return filterfalse(is_withdrawn, labels.newest())

    @router.get("/console/labels", dependencies=needs("review", "operate"))
    def labelled_ecgs(request: Request, skip: Annotated[int, Query(ge=0, le=10**9)] = 0) -> Response:
        rows, (count, size_bytes) = list(labels.newest(skip, PAGE_SIZE)), labels.usage()
        store.audit.record(actor(request), "list_results", "labelled")
        older = f"?skip={skip + PAGE_SIZE}" if skip + PAGE_SIZE < count else None
        return page(
            request,
            "labels.html",
            rows=rows,
            older=older,
            retracted={row.result.ecg_id for row in rows if is_withdrawn(row)},
            shown=lambda row: shown_reviews(row, caller(request)),
            count=count,
            used_mb=size_bytes / 1e6,
            max_mb=labels.max_bytes / 1e6 if labels.is_limited else None,
        )

    @router.get("/console/labels.csv", dependencies=needs("operate"))
    def label_table(request: Request) -> Response:
        store.audit.record(actor(request), "export_labels", "table")
        table = _table(row for ecg in exported() for row in _rows(ecg))
        return Response(table, headers=_download(_TABLE), media_type="text/csv; charset=utf-8")

    @router.get("/console/labels.zip", dependencies=needs("operate"))
    def label_archive(request: Request) -> Response:
        store.audit.record(actor(request), "export_labels", "table_and_ecgs")
        chunks = _archive(exported())
        return StreamingResponse(chunks, headers=_download("fqrs-labels.zip"), media_type="application/zip")

    @router.post("/console/labels/remove", dependencies=needs("operate"))
    def remove_labels(request: Request, form: Form) -> Response:
        if not (first(form, "confirm") and form.get("ecg_id")):
            raise HTTPException(422, "Nothing was removed. Select some ECGs, and confirm.")
        for ecg_id in form["ecg_id"]:
            if labels.remove(ecg_id):
                store.audit.record(actor(request), "remove_labels", ecg_id)
        return RedirectResponse("/console/labels", 303)

    return router


def _download(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}


def _rows(ecg: LabelledEcg) -> Iterator[Row]:
    result, patient = ecg.result, ecg.result.patient
    person = "^".join(filter(None, (patient.id, patient.authority))) if patient.id else result.ecg_id
    for review in ecg.reviews:
        labelled_at = datetime.fromtimestamp(int(review.at), UTC).isoformat()
        # Two verified people may share a name.
        reader = f"{review.reader} [{review.reader_id[:8]}]" if review.reader_id else review.reader
        for lead, fragmented in review.leads.items():
            if fragmented is not None:
                model = result.fqrs.leads[lead]
                yield [
                    result.ecg_id,
                    person,
                    lead,
                    reader,
                    int(fragmented),
                    labelled_at,
                    model.score,
                    model.call,
                ]


def _table(rows: Iterable[Row]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows([_COLUMNS, *(map(safe_cell, row) for row in rows)])
    return text.getvalue().encode()


def _message(ecg: LabelledEcg) -> bytes:
    """Training needs no name, birth date, order or visit."""
    strip = ecg.evidence().strip
    patient = Patient(id=strip.meta.patient.id, authority=strip.meta.patient.authority)
    return to_message(
        strip.with_meta(patient=patient, order_id=None, order=None, visit=None, document_id=None)
    )


class _Outlet(io.RawIOBase):
    """A file that cannot seek, which makes zipfile write straight through."""

    def __init__(self) -> None:
        self._chunks: list[bytes] = []

    def write(self, chunk: bytes) -> int:  # type: ignore[override]
        self._chunks.append(chunk)
        return len(chunk)

    def take(self) -> bytes:
        chunks, self._chunks = self._chunks, []
        return b"".join(chunks)


def _archive(ecgs: Iterable[LabelledEcg]) -> Iterator[bytes]:
    """One ECG in memory at a time. The table comes last, so it names just the ECGs that are there."""
    outlet, rows = _Outlet(), list[Row]()
    with zipfile.ZipFile(outlet, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for ecg in ecgs:
            if labelled := list(_rows(ecg)):
                rows += labelled
                archive.writestr(f"{ecg.result.ecg_id}.json", _message(ecg))
                yield outlet.take()
        archive.writestr(_TABLE, _table(rows))
    yield outlet.take()
