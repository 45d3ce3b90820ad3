"""Says what an input is that no reader takes, so that the refusal points the right way."""

import re
from typing import Final

from fqrs_gateway.formats.common.fields import UNRECOGNISED
from fqrs_shared.errors import RejectionError

UNKNOWN_BINARY: Final = "It is binary data without a known signature."

_PRINTOUT: Final = "A picture of an ECG cannot be scored: export the waveform, as XML or DICOM."
_CONVERT: Final = "Save the samples as CSV, .npy or HDF5."
_KINDS: Final = tuple(
    (re.compile(signature, re.DOTALL), detail)
    for signature, detail in (
        (rb"%PDF-", f"It is a PDF. {_PRINTOUT}"),
        (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|BM....\0\0\0\0", f"It is an image. {_PRINTOUT}"),
        (rb"\x80[\x02-\x05][\x95c\](}\x8a]", f"It is a Python pickle, which is never loaded. {_CONVERT}"),
        (rb"PAR1|ARROW1", f"It is a Parquet or Arrow table. {_CONVERT}"),
        (rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]", f"It is R data. {_CONVERT}"),
        (rb"SQLite format 3", f"It is a SQLite database. {_CONVERT}"),
        (rb"\xd0\xcf\x11\xe0", "It is an Office document. Save an Excel workbook as CSV."),
        (
            rb"7z\xbc\xaf|Rar!\x1a|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd",
            "It is compressed, and not by gzip or zip.",
        ),
        (rb"fLaC", "It is a FLAC stream. As a WFDB signal file, it needs its .hea header."),
        (rb"RIFF....WAVE", f"It is a sound file, which names no leads. {_CONVERT}"),
        (rb"ANN  1\.0", "It is an ISHNE annotation file. The waveform is in the .ecg file."),
    )
)


def unrecognised(detail: str) -> RejectionError:
    return RejectionError(UNRECOGNISED, f"The input is in none of the supported ECG formats. {detail}")


def refuse_other_kinds(payload: bytes) -> None:
    for signature, detail in _KINDS:
        if signature.match(payload):
            raise unrecognised(detail)
