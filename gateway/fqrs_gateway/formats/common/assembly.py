"""Gathers the channels that a reader finds into one recording, by the same rules for every format."""

from collections import defaultdict
from collections.abc import Sequence
from types import TracebackType
from typing import Any, Final, Self

import numpy as np
from numpy.typing import NDArray

from fqrs_gateway.formats.common.leads import (
    agreed_lead,
    canonical_lead,
    false_names,
    is_other_lead,
    leads_of,
)
from fqrs_gateway.formats.common.limits import MAX_CHANNELS, MAX_SAMPLES
from fqrs_gateway.formats.common.strips import (
    SIMULTANEOUS_WITHIN_MS,
    Trace,
    by_size,
    is_full,
    join_consecutive,
)
from fqrs_shared.errors import RejectionError, check_count
from fqrs_shared.leads import INDEPENDENT_LEADS
from fqrs_shared.metadata import Metadata, Notice
from fqrs_shared.recording import Recording

Values = NDArray[np.floating[Any]]

_NAMES_SHOWN: Final = 12


class IdentifiedRejectionError(RejectionError):
    """A rejection of an input whose identity was read, so that the EHR can be told."""

    def __init__(self, code: str, message: str, meta: Metadata) -> None:
        super().__init__(code, message)
        self.meta = meta

    def __reduce__(self) -> tuple[type[Self], tuple[str, str, Metadata]]:
        return type(self), (self.code, self.message, self.meta)


class Assembly:
    """Used as a context manager, it adds `meta` to any rejection raised inside."""

    def __init__(self, meta: Metadata) -> None:
        self.meta = meta
        self._strips: dict[int, dict[str, Trace]] = defaultdict(dict)
        self._names: list[str] = []
        self._trusted: list[str] = []
        self._ignored: list[str] = []
        self._unusable: dict[str, str] = {}
        self._channel_count = 0
        self._sample_count = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        if isinstance(error, RejectionError) and not isinstance(error, IdentifiedRejectionError):
            raise IdentifiedRejectionError(error.code, error.message, self.meta) from None

    def lead(self, *labels: object) -> str | None:
        """The standard lead on which all of a channel's labels and codes agree. None: skip this channel."""
        names = list(dict.fromkeys(str(label) for label in labels if label))
        lead = agreed_lead(names)
        if names and not lead:
            self._ignored.append(next(filter(is_other_lead, reversed(names)), names[-1]))
        # A name that another one backs is beyond doubt.
        if len(recognised := [name for name in names if canonical_lead(name)]) == 1 and lead:
            self._trusted.extend(recognised)
        self._names.extend(names if len(recognised) < 2 or not lead else [lead])
        self._count_channels(1)
        return lead

    def leads(self, labels: Sequence[str]) -> list[str | None]:
        """As `lead`, for formats whose labels are free text. Seen together, false names can be left out."""
        self._count_channels(len(labels))
        leads = leads_of(labels)
        self._ignored.extend(label for label, lead in zip(labels, leads, strict=True) if label and not lead)
        return leads

    def leave_out(self, lead: str, why: str) -> None:
        """For a lead that the input itself marks as worthless, in place of `add`."""
        self._unusable[lead] = why

    def warn_lead_off(self, lead: str) -> None:
        self.warn("cart_lead_off", f"The cart saw an electrode come off, first in {lead}.")

    def _count_channels(self, count: int) -> None:
        self._channel_count += count
        check_count(self._channel_count, MAX_CHANNELS, "channels")

    def add(self, lead: str, microvolts: Values, rate_hz: float, start_ms: float = 0, strip: int = 0) -> None:
        """A `strip` is a set of channels that the format stores together."""
        self._sample_count += len(microvolts)
        check_count(self._sample_count, MAX_SAMPLES, "samples")
        trace = Trace(lead, microvolts, rate_hz, start_ms)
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
        self._check_unusable({trace.lead for trace in traces})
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

    def _check_unusable(self, leads: set[str]) -> None:
        marked = ", ".join(f"{lead} as {why}" for lead, why in self._unusable.items() if lead not in leads)
        if marked and not leads:
            raise RejectionError("no_waveform", f"No lead is left: the input marks {marked}.")
        if marked:
            self.warn("invalid_channel", f"Leads were left out, since the input marks {marked}.")

    def _check_names(self, leads: set[str]) -> None:
        false = false_names(self._names)
        misnamed = [name for name in self._trusted if name in false]
        ignored = ", ".join(name.strip()[:30] for name in [*misnamed, *self._ignored][:_NAMES_SHOWN])
        if not leads or misnamed:
            found = f" Its channels include {ignored}." if ignored else ""
            if misnamed or any(map(canonical_lead, self._ignored)):
                found += " Such names count columns, or are other electrodes."
            raise RejectionError(
                "missing_leads",
                f"The input names none of the standard leads I, II and V1 to V6.{found} "
                "Name the leads in it, or for a table or WFDB record in an option (--leads).",
            )
        if ignored and not leads.issuperset(INDEPENDENT_LEADS):
            self.warn("ignored_channels", f"These are not standard leads and were left out: {ignored}.")

    def _chosen_traces(self) -> list[Trace]:
        """The largest full strip. Failing one, every strip, largest first."""
        strips = by_size(join_consecutive(self._strips.values()))
        full = list(filter(is_full, strips))
        if len(full) > 1:
            self.warn("several_strips", f"Of {len(full)} strips, the first of the largest was read.")
        return full[0] if full else [trace for strip in strips for trace in strip]

    def _on_one_timeline(self, traces: list[Trace], rate_hz: float) -> dict[str, Values]:
        first_ms = min(trace.start_ms for trace in traces)
        staggered = max(trace.start_ms for trace in traces) - first_ms > SIMULTANEOUS_WITHIN_MS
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
