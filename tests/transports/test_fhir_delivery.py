"""How the FHIR destination signs in, waits and gives up."""

import base64
import json
import time
from contextlib import closing
from urllib.parse import parse_qsl

import httpx
import pytest
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa, utils
from hypothesis import given
from hypothesis import strategies as st
from joserfc.jwk import ECKey

from fqrs_gateway.delivery.destination import RefusedError, RetryLaterError
from fqrs_gateway.delivery.dispatcher import Dispatcher
from fqrs_gateway.hl7.settings import Hl7Settings
from fqrs_gateway.transports.fhir.destination import FhirDestination
from fqrs_gateway.transports.fhir.settings import FhirSettings
from fqrs_gateway.transports.fhir.web import retry_after_s
from fqrs_shared.metadata import Notice
from fqrs_shared.settings import SettingsError
from fqrs_shared.store import Origin
from fqrs_shared.tls import server_context
from tests.hl7.results import result
from tests.support.certificates import Authority
from tests.support.waiting import eventually
from tests.transports.fhir_servers import StandIn, outcome

RESULT = result("rejected")


@pytest.fixture
def server():
    with StandIn() as made:
        yield made


def destination(url, **settings):
    return closing(FhirDestination(FhirSettings.load(ehr_fhir_url=url, **settings), Hl7Settings()))


def retry_code(fhir, delivered=RESULT):
    with pytest.raises(RetryLaterError) as raised:
        fhir.deliver(delivered)
    return raised.value.code


def test_retry_after_is_kept_and_a_refusal_is_a_dead_letter_with_its_outcome(server, store):
    refusal = outcome("business-rule", "The encounter is closed")
    server.script += [(429, b"", {"Retry-After": 1}), (422, refusal, {})]
    store.deliveries.register(["fhir"])
    for name in "ab":
        each = RESULT.model_copy(update={"ecg_id": name * 32})
        store.dead_letters.add_input(
            name.encode(), Origin("http", "c"), Notice(code="x", message=""), {}, each
        )
    with destination(server.url) as fhir:
        (dispatcher := Dispatcher(store, "gateway", fhir)).start()
        try:
            eventually(lambda: server.resources)
        finally:
            dispatcher.stop()
    assert server.requests[1].at - server.requests[0].at >= 1
    (letter,) = (each for each in store.dead_letters if each.kind == "refused")
    assert (letter.ecg_id, letter.destination, letter.code) == ("a" * 32, "fhir", "fhir_refused")
    assert json.loads(letter.message.partition(": ")[2]) == refusal


def test_what_is_not_about_the_result_is_tried_for_ever(server):
    answers = {
        "fhir_http_503": (503, outcome("transient"), {}),
        "fhir_http_401": (401, outcome("login"), {}),
        "fhir_http_404": (404, b"<h1>Not found</h1>", {}),
        "fhir_http_307": (307, b"", {"Location": f"{server.url}/elsewhere"}),
        "fhir_http_413": (413, b"", {"Retry-After": 5}),
        "fhir_unexpected_answer": (200, b"<h1>Sign in</h1>", {}),
    }
    server.script += answers.values()
    with destination(server.url, ehr_fhir_patience_s=1e-9) as fhir:
        assert [retry_code(fhir) for _ in answers] == list(answers)
        assert len(server.requests) == len(answers)
        server.__exit__()
        assert retry_code(fhir) == "fhir_unreachable"


def test_a_failed_entry_in_a_successful_answer_is_a_refusal(server):
    entries = [
        {"response": {"status": "201"}},
        {"response": {"status": "400 Bad", "outcome": outcome("value")}},
    ]
    server.script.append((200, {"resourceType": "Bundle", "entry": entries}, {}))
    with destination(server.url) as fhir, pytest.raises(RefusedError, match=r'400.*"value"'):
        fhir.deliver(RESULT)


def test_an_unclear_refusal_gets_patience_which_doubles_while_nothing_gets_through(server, monkeypatch):
    now_s = [0]
    monkeypatch.setattr("fqrs_gateway.transports.patience.monotonic", lambda: now_s[0])
    server.guard = lambda _: (500, outcome("exception"), {})
    with destination(server.url, ehr_fhir_patience_s=100) as fhir:
        for patience_s in (100, 200):
            for step_s in (patience_s - 1, 1):
                assert retry_code(fhir) == "fhir_http_500"
                now_s[0] += step_s
            with pytest.raises(RefusedError, match="exception"):
                fhir.deliver(RESULT)


@pytest.mark.parametrize(
    ("value", "wait_s"),
    [("120", 120), ("Mon, 05 Jan 2026 09:31:30 GMT", 90), ("Mon Jan  5 09:00:00 2026", 0), ("9" * 400, 3600)],
)
def test_retry_after_in_each_form(value, wait_s):
    assert (
        retry_after_s(httpx.Headers({"Retry-After": value, "Date": "Mon, 05 Jan 2026 09:30:00 GMT"}))
        == wait_s
    )


@given(st.binary() | st.from_regex(rb"Mon, \d+ Jan \d+ \d+:\d+:\d+ [+-]\d+", fullmatch=True))
def test_any_retry_after_is_a_bounded_wait(value):
    assert 0 <= retry_after_s(httpx.Headers({b"Retry-After": value})) <= 3600


def test_a_token_in_a_file_is_read_again_when_it_is_refused(server, tmp_path, monkeypatch):
    (path := tmp_path / "token").write_text("old\n")
    monkeypatch.setenv("FQRS_EHR_FHIR_TOKEN_FILE", str(path))
    server.guard = lambda request: request.headers["Authorization"] != "Bearer new" and (401, b"", {})
    with destination(server.url) as fhir:
        assert retry_code(fhir) == "fhir_http_401"
        path.write_text("new\n")
        fhir.deliver(RESULT)
    assert server.resources


def test_tls_verifies_the_server_and_shows_a_certificate(tmp_path):
    authority = Authority(tmp_path)
    cert, key = authority.issue("fqrs")
    identity = {"ehr_fhir_tls_cert": cert, "ehr_fhir_tls_key": key}
    with StandIn(tls=server_context("test", *authority.issue(), authority.ca)) as server:
        with destination(server.url, **identity) as fhir:
            assert retry_code(fhir) == "fhir_tls_failed"
        with destination(server.url, ehr_fhir_tls_ca=authority.ca, **identity) as fhir:
            fhir.deliver(RESULT)
    assert len(server.requests) == 1


class Smart:
    """An authorization server that checks assertions by SMART's rules, with no JWT library."""

    def __init__(self, server, public_key):
        self._key, self._url = public_key, f"{server.url}/token"
        self.nonces, self.valid, self.life_s = [], None, 300
        server.guard = self

    def __call__(self, request):
        if request.path == "/fhir/.well-known/smart-configuration":
            return 200, {"token_endpoint": self._url}, {}
        if request.path != "/fhir/token":
            return request.headers["Authorization"] != f"Bearer {self.valid}" and (401, b"", {})
        form = dict(parse_qsl(request.body.decode()))
        assert form["grant_type"] == "client_credentials"
        assert form["client_assertion_type"] == "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
        assert "system/DiagnosticReport.write" in form["scope"].split()
        header, claims = self._verified(form["client_assertion"])
        if (claims["iss"], claims["sub"], header["kid"]) != ("fqrs-1", "fqrs-1", "key-1"):
            return 400, {"error": "invalid_client"}, {}
        assert (claims["aud"], header["typ"]) == (self._url, "JWT")
        assert time.time() < claims["exp"] <= time.time() + 300
        assert claims["jti"] not in self.nonces
        self.nonces.append(claims["jti"])
        self.valid = f"token-{len(self.nonces)}"
        return 200, {"access_token": self.valid, "token_type": "bearer", "expires_in": self.life_s}, {}

    def _verified(self, assertion):
        header, claims, signature = (base64.urlsafe_b64decode(f"{part}==") for part in assertion.split("."))
        signed = assertion.rpartition(".")[0].encode()
        if json.loads(header)["alg"] == "RS384":
            self._key.verify(signature, signed, padding.PKCS1v15(), hashes.SHA384())
        else:
            pair = utils.encode_dss_signature(int.from_bytes(signature[:48]), int.from_bytes(signature[48:]))
            self._key.verify(pair, signed, ec.ECDSA(hashes.SHA384()))
        return json.loads(header), json.loads(claims)


def pem(key):
    plain = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    return key.private_bytes(*plain).decode()


@pytest.mark.parametrize("kind", ["rsa", "ec", "key set"])
def test_smart_tokens_are_reused_and_renewed_when_revoked_or_old(server, kind):
    key = rsa.generate_private_key(65537, 2048) if kind == "rsa" else ec.generate_private_key(ec.SECP384R1())
    smart, login = (
        Smart(server, key.public_key()),
        {"ehr_fhir_private_key": pem(key), "ehr_fhir_key_id": "key-1"},
    )
    if kind == "key set":
        pair = [ECKey.import_key(pem(key)).as_dict(private=private, kid="key-1") for private in (False, True)]
        login = {"ehr_fhir_private_key": json.dumps({"keys": pair})}
    with destination(server.url, ehr_fhir_client_id="fqrs-1", **login) as fhir:
        fhir.deliver(RESULT)
        fhir.deliver(RESULT)
        assert len(smart.nonces) == 1
        smart.valid, smart.life_s = None, 0
        fhir.deliver(RESULT)
        issued = len(smart.nonces)
        fhir.deliver(RESULT)
        assert 1 < issued < len(smart.nonces)
    with destination(server.url, ehr_fhir_client_id="someone", **login) as fhir:
        assert retry_code(fhir) == "fhir_token_invalid_client"


@pytest.mark.parametrize(
    ("url", "settings", "message"),
    [
        ("ehr.example/fhir", {}, "FQRS_EHR_FHIR_URL: give an http"),
        ("https://me:hunter2@ehr.example", {}, "without a login"),
        ("http://ehr.example", {"token": "hunter2"}, "must be https"),
        ("https://ehr.example", {"token": "Bearer hunter2"}, "the token alone"),
        ("https://ehr.example", {"client_id": "a"}, "or neither"),
        ("https://ehr.example", {"client_id": "a", "private_key": "hunter2"}, "one unencrypted private key"),
        (
            "https://ehr.example",
            {"client_id": "a", "private_key": pem(ec.generate_private_key(ec.SECP256R1()))},
            "EC P-384",
        ),
    ],
)
def test_a_wrong_setting_is_named_without_its_value(url, settings, message):
    with pytest.raises(SettingsError, match=message) as raised:
        destination(url, **{f"ehr_fhir_{name}": value for name, value in settings.items()})
    assert "hunter2" not in str(raised.value)
