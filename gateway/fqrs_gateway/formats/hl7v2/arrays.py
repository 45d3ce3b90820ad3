"""Numbers, numeric arrays (NA, MA), and the leads and units that describe them."""

import math
import re
from typing import Final

import numpy as np
from numpy.typing import NDArray

from fqrs_gateway.formats.common.leads import agreed_lead
from fqrs_gateway.formats.common.units import Hints, is_voltage, microvolts_per
from fqrs_gateway.hl7.message import Segment
from fqrs_shared.errors import RejectionError

Array = NDArray[np.float64]

_NUMBER: Final = r"[-+]?(?:[0-9]{1,30}(?:\.[0-9]{0,30})?|\.[0-9]{1,30})(?:[eE][-+]?[0-9]{1,2})?"
_CHUNK_BYTES: Final = 2**18
_NUMBER_CHARACTERS: Final = b"0123456789+-.eE"
_DIMENSIONLESS: Final = frozenset({"", "1", "262656", "MDC_DIM_DIMLESS"})
_ANNOTATION: Final = re.compile(r"\{[^{}]*\}")
# UCUM lets a unit carry whole factors, as in 10.mV/4096.
_SCALED_UNIT: Final = re.compile(r"(?:([0-9]{1,12})(?:/([0-9]{1,12}))?\.)?([munµμ]?V)(?:/([0-9]{1,12}))?")


def number(text: str, what: str, code: str = "invalid_waveform") -> float:
    if not re.fullmatch(_NUMBER, text):
        raise RejectionError(code, f"{what} is {text[:20]!r}, which is not a number.")
    return float(text)


def sample_count(obx: Segment) -> int:
    return obx.raw(5).count(obx.syntax.delimiters.component) + obx.repetition_count(5)


def read_matrix(obx: Segment) -> Array:
    """OBX-5 with a row for each repetition. A value that is left out is NaN."""
    marks = obx.syntax.delimiters
    text = obx.raw(5).strip().rstrip(marks.repetition + marks.component)
    data = text.encode("ascii", "replace").replace(b'""', b"")
    separators = data.translate(None, _NUMBER_CHARACTERS + b" \t\r\n")
    between_rows, in_row = marks.repetition.encode(), marks.component.encode()
    if separators.translate(None, between_rows + in_row):
        raise _not_numbers(obx)
    values = _values(obx, data.translate(bytes.maketrans(between_rows + in_row + b"\r\n", b"^^  ")))
    row_ends = np.flatnonzero(np.frombuffer(separators + between_rows, np.uint8) == between_rows[0])
    widths = np.diff(row_ends, prepend=-1)
    if len(widths) * int(widths.max()) > 2 * len(values):
        raise RejectionError(
            "invalid_waveform", f"The rows of OBX {obx.text(1)[:8]} differ widely in length."
        )
    matrix = np.full((len(widths), widths.max()), np.nan)
    matrix[np.arange(widths.max()) < widths[:, None]] = values
    return matrix


def lead_named(*names: str) -> str | None:
    """The standard lead that these names agree on."""
    try:
        return agreed_lead([name for name in names if name])
    except RejectionError as error:
        raise RejectionError("invalid_waveform", error.message) from None


def coded_unit(identifier: str, text: str) -> tuple[str, str]:
    """Without what braces enclose, which in UCUM is a remark."""
    return _ANNOTATION.sub("", identifier[:200]), _ANNOTATION.sub("", text[:200])


def is_dimensionless(unit: tuple[str, str]) -> bool:
    return all(name.upper() in _DIMENSIONLESS for name in unit) or unit[0] in ("1", "262656")


def unit_microvolts(unit: tuple[str, str], hints: Hints) -> float:
    """µV in one of a coded unit, given as its identifier and its text."""
    if is_dimensionless(unit):
        return hints.microvolts_per(None)
    readings = [reading for name in unit if (reading := _microvolts(name))]
    if not readings:
        raise RejectionError("invalid_unit", f"The unit {(unit[0] or unit[1])[:30]!r} is not one of voltage.")
    # A plain text beside a scaled identifier only describes it.
    if not math.isclose(readings[0], readings[-1]) and not re.search(r"[./]", unit[0]):
        raise RejectionError("invalid_unit", f"The unit is both {unit[0][:30]!r} and {unit[1][:30]!r}.")
    return readings[0]


def _microvolts(name: str) -> float | None:
    factor = 1.0
    if scaled := _SCALED_UNIT.fullmatch(name):
        divisor = int(scaled[2] or 1) * int(scaled[4] or 1)
        factor, name = (int(scaled[1] or 1) / divisor if divisor else 0.0), scaled[3]
    return factor * microvolts_per(name) if is_voltage(name) else None


def _values(obx: Segment, data: bytes) -> Array:
    pieces, start = [], 0
    while start <= len(data):
        end = found if (found := data.find(b"^", start + _CHUNK_BYTES)) >= 0 else len(data)
        # Twice, since neighbouring gaps share a separator.
        filled = (b"^" + data[start:end] + b"^").replace(b"^^", b"^nan^").replace(b"^^", b"^nan^")
        try:
            pieces.append(np.loadtxt([filled[1:-1].decode()], delimiter="^", comments=None, ndmin=1))
        except ValueError:
            raise _not_numbers(obx) from None
        start = end + 1
    return np.concatenate(pieces)


def _not_numbers(obx: Segment) -> RejectionError:
    return RejectionError("invalid_samples", f"OBX {obx.text(1)[:8]} holds a sample that is not a number.")
