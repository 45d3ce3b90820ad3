import json
import re

from fqrs.synthetic import synthetic_ecg
from fqrs_gateway.encodings.cart_message import encode_attachment
from fqrs_gateway.formats import Hints, to_message
from fqrs_gateway.intake import Intake
from fqrs_shared.codec import decode_result
from fqrs_shared.metadata import Metadata, Patient
from fqrs_shared.store import Store, StoreSettings
from tests.store.helpers import CART, CONSOLE, delivered

RECORDING = synthetic_ecg(meta=Metadata(message_id="m1", patient=Patient(id="P1")))
MESSAGE = to_message(RECORDING)
WRONG_UNIT = json.dumps(json.loads(MESSAGE) | {"unit": "furlong"}).encode()


def test_an_ecg_is_accepted_under_its_id(intake):
    first, second = intake.submit(MESSAGE, CART), intake.submit(MESSAGE, CART)
    assert (first.status, first.ecg_id, first.message_id) == ("accepted", RECORDING.ecg_id, "m1")
    assert (first.duplicate, second.duplicate) == (False, True)


def test_bad_input_is_kept_whole_and_once(intake, store):
    payload = bytes(range(256)) * 9
    first, second = intake.submit(payload, CART), intake.submit(payload, CART)
    assert (first.status, first.reason.code, first.ecg_id) == ("rejected", "unsupported_format", None)
    assert second.duplicate
    assert [letter.id for letter in store.dead_letters] == [first.dead_letter_id]
    assert store.dead_letters.payload(first.dead_letter_id) == payload
    assert delivered(store) == []


def test_the_ehr_hears_once_of_a_known_patients_bad_ecg_unless_it_came_from_the_console(intake, store):
    intake.submit(WRONG_UNIT, CONSOLE)
    assert delivered(store) == []
    receipt = intake.submit(WRONG_UNIT, CART)
    intake.submit(WRONG_UNIT, CART)
    (result,) = (decode_result(delivery.frame) for delivery in delivered(store))
    assert (result.ecg_id, result.patient.id, result.reason) == (receipt.ecg_id, "P1", receipt.reason)


def test_nothing_is_acknowledged_or_rejected_without_the_durable_write(tmp_path, open_store):
    away = Intake(Store(StoreSettings(redis_url=f"unix://{tmp_path}/none")))
    for payload in (MESSAGE, b"nonsense"):
        receipt = away.submit(payload, CART)
        assert (receipt.status, receipt.reason.code) == ("retry", "store_unavailable")
    full = Intake(open_store(max_queue=1))
    full.submit(to_message(synthetic_ecg(1)), CART)
    assert full.submit(MESSAGE, CART).reason.code == "queue_full"


def test_input_that_a_fault_of_ours_rejected_replays_with_its_hints(intake, store, monkeypatch):
    unitless = json.dumps({name: value for name, value in json.loads(MESSAGE).items() if name != "unit"})
    with monkeypatch.context() as broken:
        broken.setattr("fqrs_gateway.intake.admission.decode", lambda *_: 1 / 0)
        receipt = intake.submit(unitless.encode(), CART, Hints(unit="uV"))
        assert intake.replay(receipt.dead_letter_id, "ana").reason.code == "decoder_failed"
    assert intake.replay(receipt.dead_letter_id, "ana").ecg_id == RECORDING.ecg_id
    assert store.jobs.take("w1").origin.announce
    assert intake.replay(receipt.dead_letter_id, "ana") is None
    assert [record.action for record in store.audit.recent()] == ["replay_dead_letter"] * 2


def test_an_id_that_no_result_could_carry_is_rejected(intake, monkeypatch):
    broken = RECORDING.with_meta(message_id="\ud800")
    monkeypatch.setattr("fqrs_gateway.intake.admission.decode", lambda *_: broken)
    assert json.loads(intake.submit(MESSAGE, CART).model_dump_json())["reason"]["code"] == "invalid_text"


def test_a_bad_hl7_message_that_is_resent_with_a_new_time_is_announced_once(intake, store):
    message = encode_attachment(WRONG_UNIT, RECORDING.meta)
    restamped = re.sub(rb"\|\d{14}", b"|19990101000000", message, count=1)
    assert restamped != message
    assert intake.submit(message, CART).ecg_id == intake.submit(restamped, CART).ecg_id
    assert len(delivered(store)) == 1
