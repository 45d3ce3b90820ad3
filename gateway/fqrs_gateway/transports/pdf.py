"""The PDF report for an ORU. It is drawn in a low-priority process, and only its destination waits."""

import time
from typing import Final

from prometheus_client import Counter
from pydantic import Field

from fqrs_gateway.archive import ArchiveSettings, Records
from fqrs_gateway.archive.errors import ArchiveUnavailableError
from fqrs_gateway.delivery.destination import RetryLaterError
from fqrs_gateway.encodings.oru import encode_oru
from fqrs_gateway.hl7.settings import Hl7Settings
from fqrs_gateway.report import render
from fqrs_gateway.transports.studio import DrawingError, Studio
from fqrs_shared import metrics
from fqrs_shared.evidence import Evidence
from fqrs_shared.result import Result
from fqrs_shared.settings import Settings
from fqrs_shared.store import Store, StoreUnavailableError

# Only an old result needs the archive for its traces, and new ones wait behind it.
_ARCHIVE_PATIENCE_S: Final = 30.0

ATTACHMENTS: Final = Counter(
    "fqrs_pdf_attachments_total",
    "Reports for ORU messages, by outcome: drawn, without_traces or failed.",
    ["outcome"],
    registry=metrics.REGISTRY,
)


class PdfSettings(Settings):
    hl7_attach_pdf: bool = Field(False, description="Each ORU carries the PDF report, in an OBX of type ED.")


class PdfMaker:
    """For one thread."""

    def __init__(self, records: Records) -> None:
        self._records = records
        self._archive_away_since: float | None = None
        self._studio = Studio()
        self._last: tuple[Result, bytes | None] | None = None
        metrics.start_at_zero(ATTACHMENTS, ("drawn", "without_traces", "failed"))

    def __call__(self, result: Result) -> bytes | None:
        """None where there is no report. Raises `RetryLaterError` while the traces are out of reach."""
        if result.model is None:
            return None
        # While the EHR is away, the same result comes again and again.
        if self._last is None or self._last[0] != result:
            self._last = result, self._draw(result)
        return self._last[1]

    def close(self) -> None:
        self._studio.close()
        self._records.store.close()
        if self._records.archive:
            self._records.archive.database.close()

    def _evidence(self, result: Result) -> Evidence | None:
        try:
            evidence = self._records.evidence(result.ecg_id)
            if evidence is None and result.revision and result.revision.replaces:
                evidence = self._records.evidence(result.revision.replaces)
        except ArchiveUnavailableError as error:
            self._archive_away_since = self._archive_away_since or time.monotonic()
            if time.monotonic() - self._archive_away_since < _ARCHIVE_PATIENCE_S:
                raise RetryLaterError(error.code) from None
            return None
        except StoreUnavailableError as error:
            raise RetryLaterError(error.code) from None
        self._archive_away_since = None
        return evidence

    def _draw(self, result: Result) -> bytes | None:
        evidence = self._evidence(result)
        started = time.perf_counter()
        try:
            pdf = self._studio.draw(render, result, evidence, "pdf")
        except DrawingError:
            # The numbers matter more than their picture, so the result goes without.
            ATTACHMENTS.labels("failed").inc()
            return None
        metrics.STAGE_SECONDS.labels("draw").observe(time.perf_counter() - started)
        ATTACHMENTS.labels("drawn" if evidence else "without_traces").inc()
        return pdf


class OruWriter:
    """Encodes a result as an ORU, with its report if the settings ask for that."""

    def __init__(self, settings: Hl7Settings) -> None:
        self._settings = settings
        self._maker = None
        if PdfSettings.load().hl7_attach_pdf:
            self._maker = PdfMaker(Records(Store(), ArchiveSettings.load().archive()))

    def __call__(self, result: Result) -> bytes:
        return encode_oru(result, self._settings, pdf=(self._maker(result) or b"") if self._maker else None)

    def close(self) -> None:
        if self._maker:
            self._maker.close()
