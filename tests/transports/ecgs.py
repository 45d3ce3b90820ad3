"""ECG files for the tests of the ways in, and what became of them."""

import io
from functools import cache

import pydicom
from pydicom import uid

from tests.formats.binary_writers import dicom
from tests.formats.writers import stepped_ecg

ecg = cache(stepped_ecg)


def dicom_dataset(patient="MRN1", syntax=uid.ExplicitVRLittleEndian, recording=None, **changes):
    dataset = pydicom.dcmread(io.BytesIO(dicom(recording or ecg(), syntax=syntax)))
    instance = uid.generate_uid(entropy_srcs=[patient])
    dataset.update(
        {
            "PatientID": patient,
            "SOPClassUID": uid.TwelveLeadECGWaveformStorage,
            "SOPInstanceUID": instance,
            "StudyInstanceUID": f"{instance[:60]}.1",
            "SeriesInstanceUID": f"{instance[:60]}.2",
            **changes,
        }
    )
    return dataset


def dicom_file(*arguments, **changes):
    buffer = io.BytesIO()
    pydicom.dcmwrite(buffer, dicom_dataset(*arguments, **changes), enforce_file_format=True)
    return buffer.getvalue()


def inputs(store):
    """How many were accepted, were duplicates, and are dead letters."""
    status = store.status()
    return status.totals["accepted"], status.totals["duplicate"], status.dead_letters["input"]
