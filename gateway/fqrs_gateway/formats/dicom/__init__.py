"""DICOM waveforms. pydicom is slow to import, so it loads with the first such file."""

import re
from typing import Final

from fqrs_gateway.formats.common.units import Hints
from fqrs_shared.recording import Recording

_DICOM: Final = re.compile(rb"(?s).{128}DICM|\x02\0[\0\x01]\0(?:UL|OB)|\x08\0[\0-\x20]\0(?:[A-Z]{2}|.\0\0\0)")


def is_dicom(payload: bytes) -> bool:
    return _DICOM.match(payload) is not None


def read_dicom(payload: bytes, hints: Hints) -> Recording:
    from fqrs_gateway.formats.dicom.waveform import read_waveform

    return read_waveform(payload, hints)
