import sys
import time

import httpx
import pytest
from joserfc.jwk import ECKey

from fqrs_gateway.transports.http import HttpServer, HttpSettings
from fqrs_gateway.transports.http.sessions import COOKIE, Seal
from fqrs_shared.network import free_port
from fqrs_shared.settings import SettingsError
from tests.hl7.messages import ecg_file
from tests.http.provider import CLIENT, authorize, running_provider, sign_in

TOKEN, SEND_TOKEN = "a-token-for-these-tests", "a-token-for-the-carts"


pytestmark = pytest.mark.filterwarnings("ignore:get_jwt_config")


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@pytest.fixture(scope="module")
def shared_provider():
    with running_provider() as provider:
        yield provider


@pytest.fixture
def provider(shared_provider):
    shared_provider.reset()
    return shared_provider


@pytest.mark.parametrize("other", [{"http_token": TOKEN}, {}])
def test_the_send_token_sends_and_reads_nothing(serve, other):
    client, cart = serve(http_send_token=SEND_TOKEN, **other), bearer(SEND_TOKEN)
    result = client.post("/v1/ecgs", content=ecg_file(), headers=cart).headers["location"]
    for path in (result, "/whoami", "/openapi.json", "/v1/ecgs", "/nowhere"):
        assert [client.get(path, headers=who).status_code for who in (cart, {})] == [403, 401]
    assert client.post("/whoami", headers=cart).status_code == 403
    for offered in (SEND_TOKEN, ""):
        assert client.post("/login", data={"token": offered, "name": "Cart"}).status_code == 403
    assert client.get(result, headers=bearer(TOKEN)).status_code == (202 if other else 401)


def test_a_person_signs_in_at_one_gateway_and_is_known_at_all(serve, provider, store):
    client = serve(**provider.settings)
    assert "Access token" not in client.get("/login").text
    assert sign_in(client, "ann", "/whoami?a=1").headers["location"] == "/whoami?a=1"
    assert list(client.cookies) == [COOKIE]
    other, regrouped = serve(**provider.settings), serve(**provider.settings, oidc_review_groups="new")
    other.cookies = regrouped.cookies = client.cookies
    assert other.get("/whoami").json() == "Ann Ødegård [oidc:ann]@127.0.0.1"
    assert regrouped.get("/whoami").status_code == 401
    (record,) = store.audit.recent()
    assert (record.actor, record.action, record.subject) == (
        other.get("/whoami").json(),
        "sign_in",
        "read,review",
    )


def test_the_token_still_works_and_cannot_pass_for_a_verified_person(serve, provider):
    client = serve(http_token=TOKEN, **provider.settings)
    assert client.get("/whoami", headers=bearer(TOKEN)).json() == "token@127.0.0.1"
    client.post("/login", data={"token": TOKEN, "name": "Ann [oidc:ann]"})
    assert client.get("/whoami").json() == "Ann (oidc:ann)@127.0.0.1"
    made = Seal(TOKEN, "verified", 60).close(name="Ann", roles=["read"], subject="ann")
    assert client.get("/whoami", headers={"Cookie": f"{COOKIE}={made}"}).status_code == 401


def test_only_an_operator_sends_and_someone_with_no_role_stays_out(serve, provider, store):
    client = serve(**provider.settings)
    for subject, status in (("rita", 403), ("ann", 403), ("olga", 202)):
        sign_in(client, subject)
        assert client.post("/v1/ecgs", content=ecg_file()).status_code == status
    refusal = sign_in(client, "visitor")
    assert (refusal.status_code, "in no group that has a role" in refusal.text) == (403, True)
    assert client.get("/whoami").status_code == 401
    assert store.audit.recent()[0].action == "refuse_sign_in"


def test_groups_may_be_nested_hold_commas_and_come_from_userinfo_alone(serve, provider):
    provider.claims = {"realm": None, "preferred_username": None}
    groups = {"oidc_groups_claim": "realm.roles", "oidc_read_groups": '["CN=ECG,OU=Groups"]'}
    client = serve(**provider.settings, **groups)
    sign_in(client, "nested")
    assert client.get("/whoami").json() == "nick [oidc:nested]@127.0.0.1"


def test_an_id_token_that_is_not_for_this_sign_in_is_refused(serve, provider):
    client = serve(**provider.settings)
    for claims in (
        {"aud": "another-client", "azp": "fqrs"},
        {"iss": "http://localhost/another"},
        {"nonce": "of-another-attempt"},
        {"nonce": None},
        {"exp": int(time.time()) - 600},
        {"sub": ""},
    ):
        provider.claims = claims
        assert sign_in(client, "ann").status_code == 502, claims
    provider.claims, provider.signing_key = {}, ECKey.generate_key()
    assert "bad_signature" in sign_in(client, "ann").text
    assert not client.cookies
    provider.key = provider.signing_key = ECKey.generate_key(auto_kid=True)
    assert sign_in(client, "ann").status_code == 303


def test_an_attempt_belongs_to_its_browser_and_counts_once(serve, provider):
    client = serve(**provider.settings)
    first, second = authorize(client, "ann", "//other.example"), authorize(client, "bo", "/whoami")
    assert httpx.get(first, trust_env=False).status_code == 400
    assert [client.get(back).headers["location"] for back in (first, second)] == ["/", "/whoami"]
    assert client.get(first).status_code == 400
    assert "access_denied" in client.get(authorize(client, "ann", action="deny")).text


def test_after_signing_out_the_provider_must_ask_again_who_is_there(serve, provider):
    client = serve(**provider.settings)

    def asked():
        return httpx.URL(client.get("/login/oidc").headers["location"]).params

    assert (asked().get("prompt"), asked()["code_challenge_method"]) == (None, "S256")
    sign_in(client, "ann")
    client.post("/logout")
    assert (client.get("/whoami").status_code, asked()["prompt"]) == (401, "login")
    sign_in(client, "bo")
    assert "prompt" not in asked()


def test_a_session_ends_with_its_time(serve, provider, monkeypatch):
    client = serve(**provider.settings, oidc_session_hours=1)
    sign_in(client, "ann")
    for later_s, status in ((3000, 200), (3700, 401)):
        monkeypatch.setattr("fqrs_gateway.transports.http.sessions.time", lambda s=later_s: time.time() + s)
        assert client.get("/whoami").status_code == status


def test_a_provider_that_is_away_or_not_itself_stops_sign_in_and_no_cart(serve, provider):
    away = serve(oidc_issuer=f"http://127.0.0.1:{free_port()}", http_send_token=SEND_TOKEN, **CLIENT)
    assert "cannot be reached" in away.get("/login/oidc").text
    assert away.post("/v1/ecgs", content=ecg_file(), headers=bearer(SEND_TOKEN)).status_code == 202
    client, provider.metadata = serve(**provider.settings), {"issuer": f"{provider.url}/another"}
    assert "is not FQRS_OIDC_ISSUER" in client.get("/login/oidc").text
    provider.reset()
    assert sign_in(client, "ann").status_code == 303


def test_where_no_token_is_set_a_reader_may_still_give_a_name(serve):
    client = serve()
    client.post("/login", data={"name": "Ann"})
    assert client.get("/whoami").json() == "Ann@127.0.0.1"
    guarded = serve(http_send_token=SEND_TOKEN)
    guarded.cookies = client.cookies
    assert guarded.get("/whoami").status_code == 401
    client.post("/logout")
    assert client.get("/whoami").json() == "anonymous@127.0.0.1"


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"http_token": TOKEN, "http_send_token": TOKEN}, "must differ"),
        ({"http_send_token": "short"}, "FQRS_HTTP_SEND_TOKEN"),
        ({"oidc_issuer": "https://id.example"}, "FQRS_OIDC_CLIENT_ID"),
        ({"oidc_issuer": "http://id.example", **CLIENT}, "https"),
        ({"oidc_read_groups": "[a]"}, "FQRS_OIDC_READ_GROUPS"),
    ],
)
def test_unsafe_settings_are_refused_by_name(settings, named):
    with pytest.raises(SettingsError, match=named) as raised:
        HttpSettings.load(**settings)
    assert TOKEN not in str(raised.value)


def test_without_authlib_the_extra_is_named(intake, provider, monkeypatch):
    monkeypatch.setitem(sys.modules, "authlib.integrations.starlette_client", None)
    with pytest.raises(SettingsError, match=r"fqrs\[oauth\]"):
        HttpServer(HttpSettings(http_port=0, **provider.settings), intake, dict)
