"""The formats that a signature or a root element announces. A new one is a file and a line here."""

from typing import Final

from fqrs_gateway.formats.aecg import read_aecg
from fqrs_gateway.formats.arrays.cohort import is_array_file
from fqrs_gateway.formats.arrays.isolated import read_array_file
from fqrs_gateway.formats.cardiosoft import read_cardiosoft
from fqrs_gateway.formats.dicom import is_dicom, read_dicom
from fqrs_gateway.formats.edf import is_edf, read_edf
from fqrs_gateway.formats.eli import read_eli
from fqrs_gateway.formats.ishne import is_ishne, read_ishne
from fqrs_gateway.formats.mfer.syntax import is_mfer
from fqrs_gateway.formats.mfer.waveform import read_mfer
from fqrs_gateway.formats.muse import read_muse
from fqrs_gateway.formats.philips.sierra import read_philips
from fqrs_gateway.formats.sapphire import read_sapphire
from fqrs_gateway.formats.schiller import read_schiller
from fqrs_gateway.formats.scp.record import is_scp, read_scp

# Tried in this order, before the input is taken for text.
BINARY_FORMATS: Final = (
    (is_array_file, read_array_file),
    (is_ishne, read_ishne),
    (is_dicom, read_dicom),
    (is_scp, read_scp),
    (is_edf, read_edf),
    (is_mfer, read_mfer),
)
# By the root element's name, in lower case.
XML_FORMATS: Final = {
    "annotatedecg": read_aecg,
    "cardiologyxml": read_cardiosoft,
    "ecg": read_eli,
    "restingecg": read_muse,
    "restingecgdata": read_philips,
    "sapphire": read_sapphire,
    "schilleredi": read_schiller,
}
