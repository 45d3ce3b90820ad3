"""Names in a DICOM file that declares no character set for them."""

from typing import Final

from pydicom.charset import convert_encodings, default_encoding
from pydicom.dataset import Dataset

from fqrs_shared.text import decode_text

_IDENTITY: Final = ("PatientName", "PatientID", "IssuerOfPatientID", "AccessionNumber")


def settle_character_set(dataset: Dataset) -> bool:
    """Call it before any name is read. Returns whether the character set had to be assumed."""
    if convert_encodings(dataset.get("SpecificCharacterSet")) != [default_encoding]:
        return False
    is_assumed = False
    for keyword in _IDENTITY:
        element = dataset.get_item(keyword)
        if element is not None and isinstance(element.value, bytes) and not element.value.isascii():
            text, guessed = decode_text(element.value)
            setattr(dataset, keyword, text.rstrip())
            is_assumed |= guessed
    return is_assumed
