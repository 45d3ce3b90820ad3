"""Says why a measurement is absent."""

from collections.abc import Collection

from fqrs_shared.leads import INDEPENDENT_LEADS
from fqrs_shared.metadata import Notice
from fqrs_worker.analysis.beats.intervals import Intervals
from fqrs_worker.analysis.quality.findings import Found


def check_complete(intervals: Intervals, unusable: Collection[str]) -> Found:
    if lacking := ", ".join(lead for lead in INDEPENDENT_LEADS if lead in unusable):
        yield Notice(
            code="micro_fragmentation_not_measured",
            message=f"Micro-fragmentation and TCRT need all eight independent leads; unusable: {lacking}.",
        )
    if not len(intervals.rr_ms):
        yield Notice(code="heart_rate_not_measured", message="No two beats follow each other without a gap.")
    if intervals.t_end is None:
        yield Notice(
            code="qt_not_measured", message="The end of the T wave cannot be found: no QT, QTc or TCRT."
        )
