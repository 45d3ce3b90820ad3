import socketserver
import threading
from contextlib import suppress

import hl7
import pytest

from fqrs_gateway.delivery.destination import RefusedError, RetryLaterError
from fqrs_gateway.transports.mllp import mllp_destination
from fqrs_shared.network import free_port
from fqrs_shared.settings import SettingsError
from fqrs_shared.tls import server_context
from tests.hl7.messages import msh
from tests.hl7.results import result


class Ehr(socketserver.ThreadingTCPServer):
    """Answers each message with the next of `script`: the bodies of acknowledgements, or None to hang up."""

    daemon_threads = True

    def __init__(self, script, tls):
        super().__init__(("127.0.0.1", 0), None)
        self.script, self.tls, self.received, self.connections = list(script), tls, [], 0

    def finish_request(self, connection, _):
        self.connections += 1
        with (
            suppress(OSError),
            self.tls.wrap_socket(connection, True) if self.tls else connection as connection,
        ):
            data = b""
            while chunk := connection.recv(65536):
                data += chunk
                if data.endswith(b"\x1c\r"):
                    self.received.append(hl7.parse(data[1:-2].decode()))
                    data = b""
                    for body in self.script.pop(0):
                        if body is None:
                            return
                        body = body.format(id=self.received[-1]["MSH.F10"])
                        connection.sendall(f"\x0b{msh('ACK')}\r{body}\r\x1c\r".encode())


@pytest.fixture
def connect(monkeypatch):
    closers = []

    def start(*script, tls=None, **settings):
        ehr = Ehr(script, tls)
        threading.Thread(target=ehr.serve_forever, args=(0.01,), daemon=True).start()
        url = f"{'mllps' if tls else 'mllp'}://127.0.0.1:{ehr.server_address[1]}"
        for name, value in {"url": url, **settings}.items():
            monkeypatch.setenv(f"FQRS_EHR_MLLP_{name.upper()}", str(value))
        destination = mllp_destination()
        closers.extend([destination.close, ehr.shutdown, ehr.server_close])
        return destination, ehr

    yield start
    for close in closers:
        close()


def outcome(destination, kind="rejected"):
    try:
        destination.deliver(result(kind))
    except RetryLaterError as error:
        return error.code
    except RefusedError as error:
        return error.message
    return "delivered"


@pytest.mark.parametrize(
    ("bodies", "expected"),
    [
        (["MSA|AA|{id}"], "delivered"),
        (["MSA|CA|{id}"], "delivered"),
        (
            ["MSA|AA|other", "MSA|AA|", "NTE|1", "MSA|AE|{id}|No such order"],
            "The EHR answered AE No such order",
        ),
        (["MSA|CR|{id}"], "The EHR answered CR"),
        (["MSA|AE||Unreadable"], "The EHR answered AE Unreadable"),
        (["MSA|AR|{id}\rERR|||204^Unknown key^HL70357|E"], "The EHR answered AR 204 Unknown key"),
        (["MSA|AR|{id}\rERR|^^^200&Unsupported"], "The EHR answered AR 200 Unsupported"),
        (["MSA|AR|{id}"], "ehr_busy"),
        (["MSA|CE|{id}\rERR|||207|E"], "ehr_busy"),
        (["MSA|AE|{id}\rERR|||206|E"], "ehr_busy"),
        (["MSA|AE|{id}\rERR|||207^Application error^HL70357|E"], "ehr_busy"),
        (["MSA|AA|"], "delivered"),
        (["MSA|AA|{id:.12}"], "delivered"),
        (["a stray line\rMSA|AA|{id}|Reçu"], "delivered"),
        ([None], "ehr_unreachable"),
    ],
)
def test_only_the_matching_acknowledgement_decides(connect, bodies, expected):
    assert outcome(connect(bodies)[0]) == expected


def test_silence_is_retried_on_a_new_connection_under_the_same_id(connect):
    destination, ehr = connect(["MSA|AA|other"], ["MSA|AA|{id}"], timeout_s=1)
    assert [outcome(destination), outcome(destination)] == ["ehr_timeout", "delivered"]
    assert (ehr.connections, len({message["MSH.F10"] for message in ehr.received})) == (2, 1)


def test_the_connection_is_kept_and_reopened_unnoticed(connect, monkeypatch):
    monkeypatch.setenv("FQRS_HL7_RECEIVING_APPLICATION", "EHR^1.2.3^ISO")
    destination, ehr = connect(["MSA|AA|{id}"], ["MSA|AA|{id}", None], ["MSA|AA|{id}"])
    assert [outcome(destination) for _ in range(3)] == ["delivered"] * 3
    assert (ehr.connections, str(ehr.received[0].segment("MSH")[5])) == (2, "EHR^1.2.3^ISO")


def test_endless_ar_ends_as_a_refusal_and_the_patience_grows(connect, monkeypatch):
    destination, _ = connect(*[["MSA|AR|{id}"]] * 6, patience_s=100)
    seen = []
    for now_s, kind in (
        (0, "rejected"),
        (99, "rejected"),
        (101, "rejected"),
        *((t, "scored") for t in (102, 300, 303)),
    ):
        monkeypatch.setattr("fqrs_gateway.transports.patience.monotonic", lambda now_s=now_s: now_s)
        seen.append(outcome(destination, kind))
    assert seen == ["ehr_busy", "ehr_busy", "The EHR answered AR"] * 2


def test_answers_that_never_name_the_message_end_as_a_refusal_but_silence_does_not(connect, monkeypatch):
    times_s = iter(range(0, 10_000, 60))
    monkeypatch.setattr("fqrs_gateway.transports.patience.monotonic", lambda: next(times_s))
    odd, _ = connect(*[["MSA|AA|theirs", None]] * 2, patience_s=100)
    assert [outcome(odd)[:21] for _ in range(2)] == ["ehr_unreachable", "The EHR's answers wer"]
    silent, _ = connect(*[[None]] * 4, patience_s=100)
    assert {outcome(silent) for _ in range(4)} == {"ehr_unreachable"}


def test_a_second_unnamed_reply_does_not_answer_the_next_result(connect):
    destination, _ = connect(["MSA|CA|", "MSA|AA|"], ["MSA|AE|{id}|No"])
    assert [outcome(destination), outcome(destination, "scored")] == ["delivered", "The EHR answered AE No"]


def test_a_result_without_a_record_number_is_not_sent(connect):
    destination, ehr = connect()
    assert (outcome(destination, "anonymous"), ehr.connections) == ("delivered", 0)


def test_a_closed_port_is_retried(connect):
    assert outcome(connect(url=f"mllp://127.0.0.1:{free_port()}")[0]) == "ehr_unreachable"


def test_tls_verifies_the_ehr_and_shows_our_certificate(connect, hospital, stranger):
    cert, key = hospital.issue("fqrs")
    for identity, expected in (
        (hospital.issue(), "delivered"),
        (hospital.issue("elsewhere.example"), "ehr_tls_failed"),
        (stranger.issue(), "ehr_tls_failed"),
    ):
        tls = server_context("ehr", *identity, hospital.ca)
        destination, ehr = connect(["MSA|AA|{id}"], tls=tls, tls_ca=hospital.ca, tls_cert=cert, tls_key=key)
        assert (outcome(destination), len(ehr.received)) == (expected, expected == "delivered")


def test_it_is_off_until_it_has_a_usable_address(monkeypatch):
    assert mllp_destination() is None
    monkeypatch.setenv("FQRS_EHR_MLLP_TLS_CA", __file__)
    for url in ("127.0.0.1:2575", "mllp://127.0.0.1", "mllps://127.0.0.1:port", "mllp://127.0.0.1:2575"):
        monkeypatch.setenv("FQRS_EHR_MLLP_URL", url)
        with pytest.raises(SettingsError, match="FQRS_EHR_MLLP_URL"):
            mllp_destination()
