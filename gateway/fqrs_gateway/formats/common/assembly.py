"""Gathers the channels that a reader finds into one recording, by the same rules for every format."""

import re
from collections import defaultdict
from dataclasses import dataclass
from types import TracebackType
from typing import Any, Final, Self

import numpy as np
from numpy.typing import NDArray

from fqrs_gateway.formats.common.leads import canonical_lead
from fqrs_gateway.formats.common.limits import MAX_CHANNELS, MAX_SAMPLES
from fqrs_shared.errors import RejectionError, check_count
from fqrs_shared.leads import INDEPENDENT_LEADS
from fqrs_shared.metadata import Metadata, Notice
from fqrs_shared.recording import Recording

Values = NDArray[np.floating[Any]]

# Multiplexed converters skew their channels by a fraction of this.
_SIMULTANEOUS_WITHIN_MS: Final = 2.0
# Longer than a median beat or a column of a 3 x 4 printout.
_FULL_STRIP_S: Final = 4.0
_CHANNEL_NUMBER: Final = re.compile(r"(?:lead|l|d)[\s_]*(?:[4-9]|0)|c[\s_]*(?:0|1[0-2])", re.IGNORECASE)
_NAMES_SHOWN: Final = 12


class IdentifiedRejectionError(RejectionError):
    """A rejection of an input whose identity was read, so that the EHR can be told."""

    def __init__(self, code: str, message: str, meta: Metadata) -> None:
        super().__init__(code, message)
        self.meta = meta

    def __reduce__(self) -> tuple[type[Self], tuple[str, str, Metadata]]:
        return type(self), (self.code, self.message, self.meta)


@dataclass(frozen=True)
class _Trace:
    lead: str
    microvolts: Values
    rate_hz: float
    start_ms: float


class Assembly:
    """Used as a context manager, it adds `meta` to any rejection raised inside."""

    def __init__(self, meta: Metadata) -> None:
        self.meta = meta
        self._strips: dict[int, dict[str, _Trace]] = defaultdict(dict)
        self._ignored: list[str] = []
        self._channel_count = 0
        self._sample_count = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        if isinstance(error, RejectionError) and not isinstance(error, IdentifiedRejectionError):
            raise IdentifiedRejectionError(error.code, error.message, self.meta) from None

    def lead(self, *labels: object) -> str | None:
        """The standard lead that the first recognised label names. None: skip this channel."""
        self._channel_count += 1
        check_count(self._channel_count, MAX_CHANNELS, "channels")
        names = [str(label) for label in labels if label]
        lead = next(filter(None, map(canonical_lead, names)), None)
        if lead is None and names:
            self._ignored.append(names[-1].strip()[:30])
        return lead

    def add(self, lead: str, microvolts: Values, rate_hz: float, start_ms: float = 0, strip: int = 0) -> None:
        """A `strip` is a set of channels that the format stores together."""
        self._sample_count += len(microvolts)
        check_count(self._sample_count, MAX_SAMPLES, "samples")
        trace = _Trace(lead, microvolts, rate_hz, start_ms)
        first = self._strips[strip].setdefault(lead, trace)
        if first is not trace and not np.array_equal(first.microvolts, microvolts, equal_nan=True):
            raise RejectionError("duplicate_lead", f"Two different channels are both named lead {lead}.")

    def warn(self, code: str, message: str) -> None:
        if all(notice.code != code for notice in self.meta.warnings):
            self.update(warnings=(*self.meta.warnings, Notice(code=code, message=message)))

    def update(self, **fields: Any) -> None:
        self.meta = self.meta.model_copy(update=fields)

    def finish(self, *, ragged: bool = False) -> Recording:
        """`ragged` is for formats in which each lead has its own start and end."""
        traces = self._chosen_traces()
        self._check_names({trace.lead for trace in traces})
        if len(rates := sorted({trace.rate_hz for trace in traces})) > 1:
            raise RejectionError(
                "mixed_sampling_rates", f"The leads differ in rate, from {rates[0]:g} to {rates[-1]:g} Hz."
            )
        leads: dict[str, Any] = (
            self._on_one_timeline(traces, rates[0])
            if ragged
            else {trace.lead: trace.microvolts for trace in traces}
        )
        return Recording(leads, rates[0], self.meta)

    def _check_names(self, leads: set[str]) -> None:
        ignored = ", ".join(self._ignored[:_NAMES_SHOWN])
        complete = leads.issuperset(INDEPENDENT_LEADS)
        # Beside "Lead 4", "Lead 1" counts a channel and does not name lead I.
        numbered = not complete and any(map(_CHANNEL_NUMBER.fullmatch, self._ignored))
        if not leads or numbered:
            found = f" Its channels include {ignored}." if ignored else ""
            raise RejectionError(
                "missing_leads", f"The input names none of the standard leads I, II and V1 to V6.{found}"
            )
        if ignored and not complete:
            self.warn("ignored_channels", f"These are not standard leads and were left out: {ignored}.")

    def _chosen_traces(self) -> list[_Trace]:
        """The largest full strip. Failing one, every strip, largest first."""
        strips = [list(strip.values()) for strip in self._strips.values()]
        strips.sort(key=lambda strip: -sum(len(trace.microvolts) / trace.rate_hz for trace in strip))
        full = [
            strip
            for strip in strips
            if len(strip) >= len(INDEPENDENT_LEADS)
            and len(strip[0].microvolts) >= _FULL_STRIP_S * strip[0].rate_hz
        ]
        if len(full) > 1:
            self.warn("several_strips", f"Of {len(full)} strips, the first of the largest was read.")
        return full[0] if full else [trace for strip in strips for trace in strip]

    def _on_one_timeline(self, traces: list[_Trace], rate_hz: float) -> dict[str, Values]:
        first_ms = min(trace.start_ms for trace in traces)
        staggered = max(trace.start_ms for trace in traces) - first_ms > _SIMULTANEOUS_WITHIN_MS
        offsets = [
            round((trace.start_ms - first_ms) * rate_hz / 1000) if staggered else 0 for trace in traces
        ]
        length = max(offset + len(trace.microvolts) for offset, trace in zip(offsets, traces, strict=True))
        names = {trace.lead for trace in traces}
        check_count(length * len(names), MAX_SAMPLES, "samples, counting the gaps between leads")
        leads: dict[str, Values] = {name: np.full(length, np.nan, np.float32) for name in names}
        starts_ms: dict[str, float] = {}
        # Backwards, so that where strips overlap the largest one stays.
        for offset, trace in zip(offsets[::-1], traces[::-1], strict=True):
            leads[trace.lead][offset : offset + len(trace.microvolts)] = trace.microvolts
            starts_ms[trace.lead] = min(offset * 1000 / rate_hz, starts_ms.get(trace.lead, np.inf))
        if any(starts_ms.values()):
            self.update(lead_start_ms=starts_ms)
        elif len(traces) == len(names) and any(len(trace.microvolts) < length for trace in traces):
            self.warn("unequal_lead_lengths", "Some leads end early; the rest of them counts as a gap.")
        return leads
