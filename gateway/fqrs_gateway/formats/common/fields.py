"""Reads the small values that every format has: names, dates, numbers and lists of samples."""

import base64
import math
import re
import unicodedata
from typing import Final

import numpy as np
from numpy.typing import NDArray

from fqrs_gateway.formats.common.limits import MAX_FIELD_CHARS, MAX_SAMPLES
from fqrs_shared.errors import RejectionError, check_count
from fqrs_shared.timestamps import timestamp

UNRECOGNISED: Final = "unsupported_format"
MALFORMED: Final = "malformed_input"

_SEXES: Final = {
    spelling: sex
    for sex, spellings in {
        "male": ("m", "male"),
        "female": ("f", "female"),
        "other": ("o", "other", "un"),
        "unknown": ("u", "unknown"),
    }.items()
    for spelling in spellings
}
_CHUNK_CHARS: Final = 2**18
_SPACE: Final = re.compile(r"\s")


def malformed(message: str) -> RejectionError:
    """The format was recognised, but this input breaks its rules."""
    return RejectionError(MALFORMED, message)


def unsupported(message: str) -> RejectionError:
    """The format was recognised, but not this dialect or feature of it."""
    return RejectionError("unsupported_variant", message)


def missing_extra(what: str, extra: str) -> RejectionError:
    return unsupported(f"{what} needs the {extra} extra. In the fqrs source folder: pip install '.[{extra}]'")


def clean(value: object) -> str | None:
    """Trimmed text, or None for a blank or for the dashes and stars that anonymisers leave."""
    text = "" if value is None else str(value).strip("\0").strip()
    check_count(len(text), MAX_FIELD_CHARS, "characters in a name or an id")
    return unicodedata.normalize("NFC", text) if text.strip("-*?.^ ") else None


def sex(value: object) -> str | None:
    return _SEXES.get(str(value).strip().lower())


def date_and_time(day: object, clock: object = None) -> str | None:
    """As `timestamp`, from separate fields. A date survives an unreadable time."""
    day_text = (timestamp(day) or "")[:10]
    clock_text = re.sub(r"^(?=\d:)", "0", str(clock).strip())
    return timestamp(f"{day_text}T{clock_text}") or day_text or None


def number(value: object, what: str) -> float | None:
    """None if absent. A decimal comma is read too, as exports under some locales write one."""
    if value is None or not (text := str(value).strip()):
        return None
    try:
        parsed = float(text.replace(",", "."))
    except ValueError:
        parsed = math.nan
    if not math.isfinite(parsed):
        raise malformed(f"{what} is {text[:40]!r}, which is not a number.")
    return parsed


def required_number(value: object, what: str) -> float:
    if (parsed := number(value, what)) is None:
        raise malformed(f"{what} is missing.")
    return parsed


def frequency_hz(value: object) -> float | None:
    """A filter's setting. Zero and words such as OFF mean that there is none."""
    match = re.match(r"\s*(\d{0,6}[.,]?\d+)", str(value)[:40], re.ASCII)
    return float(match[1].replace(",", ".")) or None if match else None


def sample_list(text: str, lead: str) -> NDArray[np.float64]:
    """Numbers separated by white space. Read in pieces, since a string a sample would take gigabytes."""
    pieces, start = [np.empty(0)], 0
    while start < len(text):
        space = _SPACE.search(text, start + _CHUNK_CHARS)
        end = space.end() if space else len(text)
        try:
            pieces.append(np.fromiter(map(float, text[start:end].split()), np.float64))
        except ValueError as error:
            culprit = str(error).partition(": ")[2][:40]
            raise RejectionError(
                "invalid_samples", f"Lead {lead} holds {culprit}, which is not a number."
            ) from None
        check_count(sum(map(len, pieces)), MAX_SAMPLES, "samples")
        start = end
    return np.concatenate(pieces)


def comma_list(text: str, lead: str, declared_count: float | None) -> NDArray[np.float64]:
    samples = sample_list(text.replace(",", " "), lead)
    if declared_count is not None and len(samples) != declared_count:
        raise malformed(f"Lead {lead} declares {declared_count:.0f} samples but holds {len(samples)}.")
    return samples


def from_base64(text: str, what: str) -> bytes:
    try:
        return base64.b64decode(text.encode().translate(None, b" \t\r\n"), validate=True)
    except ValueError:
        raise malformed(f"{what} is not valid base64.") from None
