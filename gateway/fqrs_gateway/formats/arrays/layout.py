"""Finds the ECG among a file's arrays, its leads' names, and which axis is which."""

import math
from collections.abc import Mapping, Sequence
from typing import Final, NamedTuple

import numpy as np

from fqrs_gateway.formats.arrays.variables import Array, Variable
from fqrs_gateway.formats.common.leads import leads_of
from fqrs_gateway.formats.common.limits import MAX_CHANNELS, MAX_FIELD_CHARS, MAX_SAMPLES
from fqrs_gateway.formats.common.notes import plain_name
from fqrs_gateway.formats.common.units import Hints
from fqrs_shared.errors import RejectionError, check_count
from fqrs_shared.text import decode_text

_LEAD_LISTS: Final = (
    "leads", "leadnames", "leadname", "leadlabels", "leadorder", "signame", "signames", "channels",
    "channelnames", "chnames", "labels",
)  # fmt: skip
# A shorter axis is not time, at any rate.
_FEWEST_SAMPLES: Final = 100
_ARRAYS_SHOWN: Final = 8


class Layout(NamedTuple):
    path: str
    samples: Variable
    labels: Sequence[str]
    lead_axis: int
    record_axis: int | None

    @property
    def record_count(self) -> int:
        return 1 if self.record_axis is None else self.samples.shape[self.record_axis]


def find_layout(variables: Mapping[str, Variable], hints: Hints) -> Layout:
    if not hints.variable and (by_lead := _one_array_a_lead(variables)):
        return by_lead
    path = _choose(variables, hints)
    samples = variables[path]
    found = f"Nothing names the leads of {_described({path: samples})}"
    stated = _stated_labels(beside(variables, path), samples)
    labels = hints.labels(stated) if stated else hints.column_names(found)
    if not (axes := _axes(samples.shape, len(labels))):
        raise hints.lead_count_error(f"no axis of {_described({path: samples})} has that length")
    layout = Layout(path, samples, labels, *axes)
    check_count(samples.size // layout.record_count, MAX_SAMPLES, "samples")
    return layout


def beside(variables: Mapping[str, Variable], path: str) -> list[tuple[str, Variable]]:
    """What may describe the array at `path`: its attributes, and what is in its group or in one above."""
    return [
        (name.rpartition("/")[2], variable)
        for name, variable in variables.items()
        if name != path and f"/{path}/".startswith(f"/{name}".rpartition("/")[0] + "/")
    ]


def texts(values: Array) -> list[str]:
    """Whole numbers lose their point, as MATLAB keeps ids in floating point."""
    if values.dtype.kind == "f":
        return [
            "" if not np.isfinite(each) else np.format_float_positional(each, trim="-")
            for each in values.flat
        ]
    return [
        (decode_text(each).text if isinstance(each, bytes) else str(each)).strip() for each in values.flat
    ]


def is_list(variable: Variable) -> bool:
    return variable.size == max(variable.shape) and variable.dtype.itemsize <= 16 * MAX_FIELD_CHARS


def _choose(variables: Mapping[str, Variable], hints: Hints) -> str:
    arrays = {
        path: each
        for path, each in variables.items()
        if each.is_numeric and len(each.shape) in (2, 3) and each.size > max(each.shape) >= _FEWEST_SAMPLES
    }
    # A .npy file's array has no name to choose it by.
    if hints.variable and list(variables) != ["array"]:
        wanted = hints.variable.replace(".", "/").strip("/")
        if path := next((path for path in arrays if path.replace(".", "/") == wanted), None):
            return path
        found = f"It has {_described(arrays)}." if arrays else ""
        raise RejectionError(
            "no_waveform", f"The file has no array of leads named {wanted[:60]!r}. {found}".strip()
        )
    if not arrays:
        raise RejectionError(
            "no_waveform",
            f"The file has no array of samples by leads, or of records by samples by leads. "
            f"It has {_described(variables) or 'no numbers'}.",
        )
    # Beside a cohort, a matrix holds labels.
    most_axes = max(len(each.shape) for each in arrays.values())
    arrays = {path: each for path, each in arrays.items() if len(each.shape) == most_axes}
    arrays = {
        path: each for path, each in arrays.items() if _axes(each.shape, len(hints.leads or ()))
    } or arrays
    if len(arrays) > 1:
        raise RejectionError(
            "multiple_recordings",
            f"The file has several arrays that may be the ECG: {_described(arrays)}. "
            "Choose one in an option (--variable on the command line).",
        )
    return next(iter(arrays))


def _axes(shape: tuple[int, ...], lead_count: int) -> tuple[int, int | None] | None:
    """The axes of leads and of records. Records come first, unless leads do or only that axis is long."""
    for lead_axis in reversed(range(len(shape))):
        others = [axis for axis in range(len(shape)) if axis != lead_axis]
        times = [axis for axis in others if shape[axis] >= _FEWEST_SAMPLES]
        if shape[lead_axis] == lead_count and times:
            others.remove(times[-1] if lead_axis else times[0])
            return lead_axis, others[0] if others else None
    return None


def _stated_labels(others: list[tuple[str, Variable]], samples: Variable) -> list[str]:
    for name, variable in others:
        if plain_name(name) in _LEAD_LISTS and is_list(variable) and variable.size <= MAX_CHANNELS:
            labels = texts(variable.whole())
            labels = labels[0].replace(",", " ").split() if len(labels) == 1 else labels
            if not any(leads_of(labels)):
                continue
            if not _axes(samples.shape, len(labels)):
                raise RejectionError(
                    "malformed_input", f"The file names {len(labels)} leads, but no axis has that length."
                )
            return labels
    return []


def _one_array_a_lead(variables: Mapping[str, Variable]) -> Layout | None:
    lists = {
        path: each
        for path, each in variables.items()
        if each.is_numeric and is_list(each) and each.size >= _FEWEST_SAMPLES
    }
    labels = [path.rpartition("/")[2] for path in lists]
    named = {path: lead for path, lead in zip(lists, leads_of(labels), strict=True) if lead}
    if len(named) < 2:
        return None
    if len({path.rpartition("/")[0] for path in named}) > 1:
        raise RejectionError("multiple_recordings", "The file has leads in more than one group.")
    if len(sizes := {lists[path].size for path in named}) > 1:
        raise RejectionError(
            "unequal_lead_lengths", f"The leads have from {min(sizes)} to {max(sizes)} samples."
        )
    check_count(math.prod(shape := (len(named), *sizes)), MAX_SAMPLES, "samples")
    stacked = Variable(
        shape, np.dtype(float), lambda *_: np.stack([lists[path].whole().ravel() for path in named])
    )
    return Layout(next(iter(named)), stacked, list(named.values()), 0, None)


def _described(variables: Mapping[str, Variable]) -> str:
    shown = list(variables.items())[:_ARRAYS_SHOWN]
    return ", ".join(f"{path[:60]!r} ({' x '.join(map(str, each.shape))})" for path, each in shown)
