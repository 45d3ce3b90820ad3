"""Tells from a file's content that its writer may only have paused."""

from typing import Final

from fqrs_shared.errors import RejectionError
from fqrs_shared.leads import INDEPENDENT_LEADS
from fqrs_shared.recording import Recording

# These can be cut short and still be read. All others have an end mark or state their length.
_OPEN_ENDED: Final = ("csv", "hl7v2", "wfdb", "edf")
_STANDARD_DURATION_S: Final = 10
# Windows sets a copy's size first, and fills it in later.
_UNWRITTEN_TAIL: Final = bytes(1024)
_SIGNAL_SUFFIXES: Final = (".dat", ".mat", ".dat.gz")


def lacks_partner(path: str, outcome: Recording | RejectionError) -> bool:
    """A WFDB header without its signal file, or the reverse."""
    return isinstance(outcome, RejectionError) and (
        outcome.code == "missing_signal_file" or path.lower().endswith(_SIGNAL_SUFFIXES)
    )


def looks_unfinished(payload: bytes, outcome: Recording | RejectionError) -> bool:
    if isinstance(outcome, RejectionError) or payload.endswith(_UNWRITTEN_TAIL):
        return True
    meta, duration_s = outcome.meta, round(outcome.duration_s, 4)
    if meta.source_format not in _OPEN_ENDED:
        return False
    return (
        duration_s < _STANDARD_DURATION_S
        or (meta.source_format == "csv" and not duration_s.is_integer())
        or not outcome.leads.keys() >= set(INDEPENDENT_LEADS)
        or any(warning.code == "checksum_mismatch" for warning in meta.warnings)
    )
