"""The PDF report inside the ORU."""

import base64
import subprocess
from contextlib import closing

import hl7
import pytest

from fqrs.hl7_receiver import Hl7Receiver
from fqrs_gateway.archive import ArchiveSettings, Records
from fqrs_gateway.delivery.destination import RetryLaterError
from fqrs_gateway.hl7.settings import Hl7Settings
from fqrs_gateway.intake import Origin
from fqrs_gateway.transports.mllp import mllp_destination
from fqrs_gateway.transports.pdf import ATTACHMENTS, OruWriter, PdfMaker
from fqrs_gateway.transports.studio import DrawingError, Studio
from fqrs_shared.store import Store, StoreSettings
from tests.hl7.results import result
from tests.support.servers import installed
from tests.transports.ecgs import dicom_file


def counted(outcome):
    return ATTACHMENTS.labels(outcome)._value.get()


def attachments(message):
    return [
        str(obx[5]).split("^") for obx in hl7.parse(message.decode()).segments("OBX") if str(obx[2]) == "ED"
    ]


@pytest.fixture
def ehr(redis_server, monkeypatch):
    """Gives the destination, and the messages that it sent."""
    messages = []
    with closing(Hl7Receiver(messages.append)) as receiver:
        monkeypatch.setenv("FQRS_REDIS_URL", redis_server.url)
        monkeypatch.setenv("FQRS_EHR_MLLP_URL", receiver.url)
        monkeypatch.setenv("FQRS_HL7_ATTACH_PDF", "true")
        with closing(mllp_destination()) as destination:
            yield destination, messages


def test_each_oru_carries_its_own_patients_report_drawn_once(ehr, intake, store, worker):
    (destination, messages), before = ehr, counted("drawn")
    for patient in ("MRN-77001", "MRN-77002"):
        ecg_id = intake.submit(dicom_file(patient), Origin("http", "c")).ecg_id
        scored = store.results.wait(ecg_id, 120).result
        destination.deliver(scored)
        destination.deliver(scored)
        ((*_, subtype, encoding, data),) = attachments(messages[-1])
        assert (subtype.upper(), encoding) == ("PDF", "Base64")
        pdf = base64.b64decode(data, validate=True)
        text = subprocess.run([installed("pdftotext"), "-", "-"], input=pdf, capture_output=True, check=True)
        assert patient in text.stdout.decode()
    assert counted("drawn") == before + 2


def test_a_result_goes_without_a_report_that_cannot_be_drawn(ehr, monkeypatch):
    def fail(*_):
        raise DrawingError

    (destination, messages), before = ehr, counted("failed")
    monkeypatch.setattr(Studio, "draw", fail)
    destination.deliver(result("rejected"))
    destination.deliver(result("scored"))
    assert [attachments(message) for message in messages] == [[], []]
    assert counted("failed") == before + 1


def test_it_waits_for_redis_rather_than_leave_out_the_traces(tmp_path):
    store = Store(StoreSettings(redis_url=f"unix://{tmp_path}/absent"))
    with closing(PdfMaker(Records(store))) as maker, pytest.raises(RetryLaterError):
        maker(result("scored"))


def test_an_absent_archive_delays_an_old_result_only_for_a_while(store, tmp_path, monkeypatch):
    archive = ArchiveSettings(database_url=f"sqlite:///{tmp_path}/absent/archive.db").archive()
    monkeypatch.setattr(
        Studio, "draw", lambda _self, _draw, _result, evidence, _kind: repr(evidence).encode()
    )
    with closing(PdfMaker(Records(store, archive))) as maker:
        with pytest.raises(RetryLaterError, match="archive_unavailable"):
            maker(result("scored"))
        monkeypatch.setattr("fqrs_gateway.transports.pdf._ARCHIVE_PATIENCE_S", 0)
        assert maker(result("scored")) == b"None"


def test_it_is_off_by_default():
    assert attachments(OruWriter(Hl7Settings())(result("scored"))) == []
