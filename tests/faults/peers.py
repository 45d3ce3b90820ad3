"""A DICOM cart, an export folder and a FHIR server."""

import io
import secrets
import tempfile
from pathlib import Path

from pydicom import dcmread, uid
from pynetdicom import AE

from fqrs_shared.network import LOOPBACK
from tests.transports.ecgs import dicom_dataset
from tests.transports.fhir_servers import StandIn

HEART_RATE = "8867-4"


def dicom_template(recording):
    """With no more in it than the JSON message has, so that its result is the same."""
    dataset = dicom_dataset(recording=recording, PatientBirthDate="", PatientSex="")
    for channel in dataset.WaveformSequence[0].ChannelDefinitionSequence:
        del channel.FilterHighFrequency
    dataset.save_as(file := io.BytesIO())
    return file.getvalue()


def as_dicom(template, patient, order):
    dataset = dcmread(io.BytesIO(template))
    dataset.PatientID, dataset.SOPInstanceUID = patient, uid.generate_uid(entropy_srcs=[patient])
    dataset.AccessionNumber = dataset.PlacerOrderNumberImagingServiceRequest = order
    return dataset


def store_by_dicom(port, datasets):
    """In one association. Yields whether each was accepted."""
    cart = AE("CART")
    cart.add_requested_context(uid.TwelveLeadECGWaveformStorage, uid.ExplicitVRLittleEndian)
    association = cart.associate(LOOPBACK, port, ae_title="FQRS")
    for dataset in datasets:
        try:
            yield association.send_c_store(dataset).get("Status") == 0
        except RuntimeError:  # The gateway is away, or went just now.
            yield False
    association.release()


class Share:
    """One folder for all gateways. A file in it counts as acknowledged, since nobody will send it again."""

    def __init__(self, running):
        self._folder = Path(running.enter_context(tempfile.TemporaryDirectory(prefix="fqrs-test-")))
        self.settings = {"watch_dir": self._folder, "watch_poll_s": 0.1, "watch_settle_s": 0}

    def export(self, payload):
        (self._folder / secrets.token_hex(8)).write_bytes(payload)


class FhirEhr:
    """Keeps its port while it is down.

    `on_report` gets the patient, the order, the `ecg_id` and the heart rates of each filed report.
    """

    def __init__(self, on_report):
        self._on_report = on_report
        self._port = 0

    def __enter__(self):
        self._server = StandIn(self._port, on_update=self._on_update)
        self._port, self.url = self._server.server_port, self._server.url
        return self

    def __exit__(self, *_):
        self._server.__exit__()

    def _on_update(self, written):
        # The stand-in searches all that it holds, which a long run cannot afford.
        self._server.resources.clear()
        self._server.requests.clear()
        (report,) = (each for each in written.values() if each["resourceType"] == "DiagnosticReport")
        observations = [written[each["reference"]] for each in report["result"]]
        self._on_report(
            written[report["subject"]["reference"]]["identifier"][0]["value"],
            report["basedOn"][0]["identifier"]["value"],
            report["identifier"][0]["value"],
            [
                o["valueQuantity"]["value"]
                for o in observations
                if o["code"]["coding"][0]["code"] == HEART_RATE
            ],
        )
