"""The DICOM receiver, with dcmtk, Orthanc and pynetdicom as senders."""

import json
import socket
import struct
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from pydicom import uid
from pynetdicom import AE

from fqrs_gateway.formats import MAX_INPUT_BYTES, read_file
from fqrs_gateway.intake import Intake
from fqrs_gateway.transports.dicom.listener import REFUSALS, DicomListener
from fqrs_gateway.transports.dicom.settings import DicomSettings
from fqrs_shared.network import LOOPBACK
from fqrs_shared.settings import SettingsError
from fqrs_shared.store import Store, StoreSettings
from tests.support.certificates import Authority
from tests.support.servers import Process, clean_environment, installed
from tests.support.waiting import eventually
from tests.transports.ecgs import dicom_dataset, dicom_file, inputs

IMAGE = {"SOPClassUID": uid.SecondaryCaptureImageStorage, "WaveformSequence": []}


@contextmanager
def receiving(store, **settings):
    listener = DicomListener(DicomSettings(dicom_port=0, **settings), Intake(store))
    listener.start()
    try:
        yield listener.port
    finally:
        listener.stop()


@pytest.fixture
def saved(tmp_path):
    def save(patient="MRN1", **changes):
        (path := tmp_path / f"{patient}.dcm").write_bytes(dicom_file(patient, **changes))
        return path

    return save


def dcmtk(program, port, *files, options=(), calling="CART7", called="FQRS"):
    # pynetdicom puts programs of the same names on the path of an active environment.
    program = Path(installed("dcmdump")).with_name(program)
    command = [program, "-v", "-aet", calling, "-aec", called, *options, LOOPBACK, port, *files]
    run = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=120)
    return run.returncode, run.stdout + run.stderr


def store_statuses(port, *datasets):
    cart = AE("CART7")
    cart.add_requested_context(uid.TwelveLeadECGWaveformStorage, uid.ExplicitVRLittleEndian)
    association = cart.associate(LOOPBACK, port, ae_title="FQRS")
    try:
        return [association.send_c_store(dataset) for dataset in datasets]
    finally:
        association.release()


def test_storescu_in_every_transfer_syntax_gives_the_ecg_of_the_file(store, saved):
    syntaxes = {
        "-xi": uid.ImplicitVRLittleEndian,
        "-xe": uid.ExplicitVRLittleEndian,
        "-xb": uid.ExplicitVRBigEndian,
        "-xd": uid.DeflatedExplicitVRLittleEndian,
    }
    with receiving(store) as port:
        assert dcmtk("echoscu", port)[0] == 0
        for option, syntax in syntaxes.items():
            path = saved(f"P{option}", syntax=syntax)
            assert dcmtk("storescu", port, path, options=["-R", option])[0] == 0
            assert store.jobs.is_waiting(read_file(path).ecg_id)
        assert dcmtk("storescu", port, path)[0] == 0
    assert inputs(store) == (4, 1, 0)
    assert [cart.name for cart in store.status().carts] == ["CART7"]


def test_real_carts_files_keep_their_ids(store, test_data):
    paths = sorted((test_data / "formats/dicom").glob("*.dcm"))
    with receiving(store) as port:
        assert dcmtk("storescu", port, *paths)[0] == 0
    assert paths
    assert all(store.jobs.is_waiting(read_file(path).ecg_id) for path in paths)


def test_a_full_queue_and_an_absent_redis_mean_try_again(open_store, saved, tmp_path):
    store = open_store(max_queue=1)
    with receiving(store) as port:
        status, output = dcmtk("storescu", port, saved("A"), saved("B"))
    assert status != 0
    assert output.count("(Success)") == output.count("OutOfResources") == 1
    assert inputs(store) == (1, 0, 0)
    with receiving(Store(StoreSettings(redis_url=f"unix://{tmp_path}/absent"))) as port:
        assert store_statuses(port, dicom_dataset())[0].Status == 0xA700


def test_an_image_is_turned_down_unsent_and_the_ecg_beside_it_is_taken(store, saved):
    before = REFUSALS.labels("not_an_ecg")._value.get()
    with receiving(store) as port:
        status, output = dcmtk("storescu", port, saved("X", **IMAGE), options=["-R"])
        assert status != 0
        assert "No Acceptable Presentation Contexts" in output
        dcmtk("storescu", port, saved("X", **IMAGE), saved(), options=["--no-halt"])
    assert inputs(store) == (1, 0, 0)
    assert REFUSALS.labels("not_an_ecg")._value.get() == before + 1


def test_what_cannot_be_read_is_an_error_and_a_dead_letter_and_the_association_goes_on(store):
    empty, huge = dicom_dataset("A", WaveformSequence=[]), dicom_dataset("B")
    huge.add_new("EncapsulatedDocument", "OB", bytes(MAX_INPUT_BYTES + 2**20))
    with receiving(store) as port:
        answers = store_statuses(port, empty, huge, dicom_dataset("C"))
    assert [answer.Status for answer in answers] == [0xC000, 0xC000, 0]
    assert answers[0].ErrorComment.startswith("no_waveform")
    letters = {letter.code: letter for letter in store.dead_letters}
    assert {(each.transport, each.cart) for each in letters.values()} == {("dicom", "CART7")}
    assert letters["input_too_large"].size_bytes < 1000


def test_only_allowed_titles_that_call_the_right_title_get_in(store):
    with receiving(store, dicom_allowed_titles="CART7, WARD 3") as port:
        assert dcmtk("echoscu", port, calling="WARD 3")[0] == 0
        assert "Calling AE Title Not Recognized" in dcmtk("echoscu", port, calling="WARD")[1]
        assert "Called AE Title Not Recognized" in dcmtk("echoscu", port, called="PACS")[1]


@pytest.mark.parametrize("titles", [",", "A" * 17, "A\\B", "Kardiologie-Süd"])
def test_a_wrong_list_of_titles_is_refused(titles):
    with pytest.raises(SettingsError, match="FQRS_DICOM_ALLOWED_TITLES"):
        DicomSettings.load(dicom_allowed_titles=titles)


def test_tls_needs_the_carts_certificate_and_a_silent_peer_blocks_nobody(store, saved, tmp_path):
    authority = Authority(tmp_path)
    (cert, key), (cart_cert, cart_key) = authority.issue(), authority.issue("cart")
    tls = {"dicom_tls_cert": cert, "dicom_tls_key": key, "dicom_tls_client_ca": authority.ca}
    with receiving(store, **tls) as port, socket.create_connection((LOOPBACK, port)):
        trust = ["+cf", authority.ca]
        assert dcmtk("storescu", port, saved("A"), options=["+tls", cart_key, cart_cert, *trust])[0] == 0
        assert dcmtk("storescu", port, saved("B"), options=["+tla", *trust])[0] != 0
        assert dcmtk("storescu", port, saved("C"))[0] != 0
    assert inputs(store) == (1, 0, 0)


@pytest.mark.parametrize(
    "opening", [b"", b"MSH|^~\\&|", struct.pack(">BxI", 1, 2**31), struct.pack(">BxI", 1, 100) + b"half"]
)
def test_a_peer_that_speaks_no_dicom_frees_its_place(store, opening):
    with receiving(store, dicom_max_connections=1, dicom_idle_timeout_s=0.5) as port:
        with socket.create_connection((LOOPBACK, port), timeout=60) as peer, suppress(ConnectionResetError):
            peer.sendall(opening)
            while peer.recv(100):
                pass
        eventually(lambda: dcmtk("echoscu", port)[0] == 0)


FORWARDING = """
function OnStoredInstance(id) SendToModality(id, 'fqrs') end
function Initialize()
  for _, path in ipairs({%s}) do RestApiPost('/instances', io.open(path, 'rb'):read('*a')) end
end
"""


class Orthanc(Process):
    """Stores files and forwards each. It opens no port, as its servers cannot be kept to loopback."""

    def __init__(self, fqrs_port, paths):
        program = installed("Orthanc")
        super().__init__()
        configuration = {
            "StorageDirectory": str(self.folder),
            "IndexDirectory": str(self.folder),
            "HttpServerEnabled": False,
            "DicomServerEnabled": False,
            "DicomModalities": {"fqrs": ["FQRS", LOOPBACK, fqrs_port]},
            "LuaScripts": [str(self.folder / "forward.lua")],
        }
        (self.folder / "forward.lua").write_text(FORWARDING % ", ".join(f"'{path}'" for path in paths))
        (self.folder / "orthanc.json").write_text(json.dumps(configuration))
        self.command = [program, str(self.folder / "orthanc.json")]


def test_orthanc_forwards_ecgs_and_an_image_holds_none_up(store, saved):
    paths = [saved("A"), saved("X", **IMAGE), saved("B")]
    with receiving(store, dicom_allowed_titles="ORTHANC") as port, Orthanc(port, paths):
        eventually(lambda: all(store.jobs.is_waiting(read_file(path).ecg_id) for path in paths[::2]))
    assert inputs(store) == (2, 0, 0)


def test_libraries_of_transports_that_are_off_are_not_loaded():
    script = "import sys, fqrs_gateway.transports.registry; print({'pynetdicom', 'httpx'} & set(sys.modules))"
    run = subprocess.run(
        [sys.executable, "-c", script], env=clean_environment(), capture_output=True, text=True
    )
    assert run.stdout.strip() == "set()", run.stderr
