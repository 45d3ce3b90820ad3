import socket
import threading
from contextlib import suppress

import hl7
import pytest
from hl7.client import MLLPClient

from fqrs_gateway.formats import MAX_INPUT_BYTES, decode
from fqrs_gateway.intake import Intake
from fqrs_gateway.transports.budget import FREE_BYTES, Budget
from fqrs_gateway.transports.mllp import MllpClient, MllpListener, MllpSettings
from fqrs_gateway.transports.mllp.framing import frame
from fqrs_shared.network import free_port
from fqrs_shared.settings import SettingsError
from fqrs_shared.store import Store, StoreSettings
from tests.hl7.messages import attachment, ecg_file, ecg_message, message, msh
from tests.support.waiting import eventually


def connect(listener):
    return socket.create_connection(("127.0.0.1", listener.port), timeout=60)


def answers(connection, count):
    data = b""
    while data.count(b"\x1c\r") < count:
        chunk = connection.recv(65536)
        assert chunk, "closed early"
        data += chunk
    parsed = [hl7.parse(part.strip(b"\x0b").decode()) for part in data.split(b"\x1c\r")[:-1]]
    return [(each["MSA.F1"], each["MSA.F2"]) for each in parsed]


def is_closed(connection):
    with suppress(ConnectionError):
        return connection.recv(1) == b""
    return True


def send(listener, payload, tls=None):
    with MllpClient("127.0.0.1", listener.port, tls) as client:
        return client.exchange(payload)


def numbered(number, **header):
    return ecg_message(header=msh(control_id=f"M{number}", **header), pid=f"PID|||P{number}")


def test_python_hl7_gets_aa_once_the_ecg_is_stored(listen, store):
    with MLLPClient("127.0.0.1", listen().port) as client:
        for _ in range(2):
            ack = hl7.parse(client.send_message(ecg_message()).strip(b"\x0b\x1c\r").decode())
            assert (ack["MSA.F1"], ack["MSA.F2"]) == ("AA", "M1")
            assert store.jobs.is_waiting(decode(ecg_message()).ecg_id)
    status = store.status()
    assert (status.queues["live"].waiting, status.carts[0].name) == (1, "CART")


def test_joined_split_and_padded_frames_are_answered_in_order(listen):
    their_ack = f"{msh('ACK')}\rMSA|AA|1\r".encode()
    messages = [numbered(1), b"junk", b"", numbered(2, accept="AL", application="AL"), their_ack, numbered(3)]
    stream = b"\r\n\x00".join(map(frame, messages))
    with connect(listen()) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for start in range(0, len(stream), 997):
            connection.sendall(stream[start : start + 997])
        expected = [("AA", "M1"), ("AE", "UNKNOWN"), ("CA", "M2"), ("AA", "M3")]
        assert answers(connection, 4) == expected


def test_the_second_reply_of_enhanced_mode_comes_only_when_set(listen):
    with connect(listen(mllp_second_reply=True)) as connection:
        connection.sendall(frame(numbered(1, accept="AL", application="AL")))
        assert answers(connection, 2) == [("CA", "M1"), ("AA", "M1")]


def test_a_frame_that_ends_without_its_carriage_return_is_answered(listen):
    with connect(listen()) as connection:
        for number in (1, 2):
            connection.sendall(frame(numbered(number))[:-1])
            assert answers(connection, 1) == [("AA", f"M{number}")]


def test_routine_messages_are_taken_and_training_is_refused_without_a_dead_letter(listen, store):
    listener = listen()
    routine = [send(listener, message(header=msh(kind), obr=None)) for kind in ("ADT^A08", "ORM^O01")]
    training = send(listener, ecg_message(header=msh().replace("|P|", "|T|")))
    assert [(each.code, each.condition) for each in (*routine, training)] == [
        ("AA", ""),
        ("AA", ""),
        ("AR", "202"),
    ]
    assert (store.dead_letters.recent(), store.jobs.take("w")) == ([], None)


def test_a_mismatch_is_refused_for_good_and_kept_whole(listen, store):
    payload = message(attachment(ecg_file(patient={"id": "MRN2"})))
    answer = send(listen(), payload)
    (letter,) = store.dead_letters.recent()
    assert (answer.code, answer.outcome, letter.code, letter.ecg_id) == (
        "AE",
        "rejected",
        "patient_mismatch",
        None,
    )
    assert store.dead_letters.payload(letter.id) == payload


def test_a_full_queue_and_a_lost_redis_ask_for_a_retry(listen, open_store):
    full = listen(Intake(open_store(max_queue=1)))
    lost = listen(Intake(Store(StoreSettings(redis_url=f"redis://127.0.0.1:{free_port()}"))))
    assert send(full, numbered(1)).code == "AA"
    for answer in (send(full, numbered(2)), send(lost, numbered(2))):
        assert (answer.code, answer.condition) == ("AR", "207")


def test_an_oversized_message_is_refused_before_it_ends_and_the_connection_lives(listen, store):
    with connect(listen()) as connection:
        connection.sendall(b"\x0b" + numbered(1) + b"x" * MAX_INPUT_BYTES)
        assert answers(connection, 1) == [("AE", "M1")]
        connection.sendall(b"more\x1c\r" + frame(numbered(2)))
        assert answers(connection, 1) == [("AA", "M2")]
    assert [letter.code for letter in store.dead_letters.recent()] == ["input_too_large"]


def test_large_messages_share_a_budget_that_small_ones_do_not_need(listen, monkeypatch):
    budget = Budget(FREE_BYTES)
    monkeypatch.setattr("fqrs_gateway.transports.mllp.listener.Budget", lambda: budget)
    listener, large = listen(), numbered(1) + b"NTE|1||" + b"x" * FREE_BYTES
    assert budget.grow("another connection", 2 * FREE_BYTES)
    assert [send(listener, payload).outcome for payload in (large, numbered(2))] == ["retry", "accepted"]
    budget.release("another connection")
    assert send(listener, large).outcome == "accepted"
    assert budget.grow("another connection", 2 * FREE_BYTES)


def test_connections_past_the_limit_are_closed_until_one_is_free(listen):
    listener = listen(mllp_max_connections=1)
    with connect(listener) as first, connect(listener) as second:
        assert is_closed(second)
        first.sendall(frame(numbered(1)))
        assert answers(first, 1) == [("AA", "M1")]

    def is_served():
        with suppress(OSError):
            return send(listener, numbered(2)).code == "AA"

    eventually(is_served)


@pytest.mark.parametrize("sent", [b"", b"\x0bMSH|^~\\&|half"])
def test_an_idle_connection_is_closed(listen, sent):
    with connect(listen(mllp_idle_timeout_s=0.1)) as connection:
        connection.sendall(sent)
        assert is_closed(connection)


def test_a_frame_inside_a_browsers_request_is_not_taken(listen, store):
    with connect(listen()) as connection:
        connection.sendall(b"POST / HTTP/1.1\r\nHost: localhost\r\n\r\n" + frame(numbered(1)))
        assert is_closed(connection)
    assert store.status().queues["live"].waiting == 0


def test_stopping_answers_the_message_in_hand(listen, store):
    arrived, go_on = threading.Event(), threading.Event()

    class SlowIntake(Intake):
        def submit(self, *arguments):
            arrived.set()
            go_on.wait(60)
            return super().submit(*arguments)

    listener = listen(SlowIntake(store))
    stopper = threading.Thread(target=listener.stop)
    with connect(listener) as idle, connect(listener) as busy:
        busy.sendall(frame(numbered(1)))
        assert arrived.wait(60)
        stopper.start()
        assert is_closed(idle)
        assert stopper.is_alive()
        go_on.set()
        assert answers(busy, 1) == [("AA", "M1")]
        stopper.join()
        assert is_closed(busy)


def test_tls_takes_only_the_hospitals_certificates(listen, store, hospital, stranger):
    cert, key = hospital.issue()
    listener = listen(mllp_tls_cert=cert, mllp_tls_key=key, mllp_tls_client_ca=hospital.ca)
    for tls in (None, hospital.trusting_client(), hospital.trusting_client(stranger.issue("cart"))):
        with pytest.raises(OSError):  # noqa: PT011  Whether an alert or a reset arrives first is a race.
            send(listener, numbered(1), tls)
    with connect(listener):  # A handshake that never starts holds up nobody.
        assert send(listener, numbered(2), hospital.trusting_client(hospital.issue("cart"))).code == "AA"
    assert store.status().queues["live"].waiting == 1


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"mllp_host": "0.0.0.0"}, "FQRS_ALLOW_UNAUTHENTICATED"),
        ({"mllp_tls_client_ca": __file__}, "FQRS_MLLP_TLS_CERT"),
        ({"mllp_tls_cert": __file__}, "FQRS_MLLP_TLS_CERT"),
        ({"mllp_tls_cert": "absent.pem"}, "No such file"),
    ],
)
def test_unsafe_or_unusable_settings_are_refused_by_name(intake, settings, named):
    with pytest.raises(SettingsError, match=named):
        MllpListener(MllpSettings(mllp_port=0, **settings), intake)
