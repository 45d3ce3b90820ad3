"""The report of one ECG, drawn from its result and its evidence alone."""

from typing import Final

from fqrs_gateway.report.remarks import NO_REMARKS, Remarks
from fqrs_shared.evidence import Evidence
from fqrs_shared.result import Result

MEDIA_TYPES: Final = {"html": "text/html; charset=utf-8", "pdf": "application/pdf", "png": "image/png"}


def render(result: Result, evidence: Evidence | None, file_type: str, remarks: Remarks = NO_REMARKS) -> bytes:
    """`file_type` is a key of MEDIA_TYPES. Without evidence the report has the numbers and no traces."""
    if file_type not in MEDIA_TYPES:
        raise ValueError(f"A report is one of {', '.join(MEDIA_TYPES)}, not {file_type!r}.")
    # Late imports: each kind loads only its own libraries, as matplotlib is slow to load.
    if file_type == "html":
        from fqrs_gateway.report.page import to_html

        return to_html(result, evidence, remarks).encode()
    from fqrs_gateway.report.sheets import lay_out

    if file_type == "pdf":
        from fqrs_gateway.report.pdf import to_pdf

        return to_pdf(lay_out(result, evidence, remarks))
    from fqrs_gateway.report.printing import to_png

    return to_png(lay_out(result, evidence, remarks))
