import logging
import socket
import time
from contextlib import suppress

import httpx
import pytest

from fqrs_gateway.formats import MAX_INPUT_BYTES
from fqrs_gateway.transports.budget import FREE_BYTES, Budget
from fqrs_gateway.transports.http import HttpServer, HttpSettings
from fqrs_gateway.transports.http.sessions import COOKIE, SESSION_S, Sessions
from fqrs_shared.settings import SettingsError
from tests.hl7.messages import ecg_file
from tests.support.certificates import Authority
from tests.support.waiting import eventually

TOKEN = "a-token-for-these-tests"
BEARER = {"Authorization": f"Bearer {TOKEN}"}


def connect(client):
    return socket.create_connection(("127.0.0.1", client.server.port), timeout=60)


def test_everything_but_the_probes_needs_the_token(serve, store):
    client = serve(http_token=TOKEN)
    for headers in (
        {},
        {"Authorization": f"Bearer {TOKEN}x"},
        {"Authorization": TOKEN},
        {"Cookie": f"{COOKIE}=1"},
    ):
        for path in ("/v1/ecgs/1", "/whoami", "/openapi.json", "/healthz/../whoami", "/nowhere"):
            assert client.get(path, headers=headers).status_code == 401
        assert client.post("/v1/ecgs", content=ecg_file(), headers=headers).status_code == 401
    assert store.status().queues["live"].waiting == 0
    assert [client.get(path).status_code for path in ("/healthz", "/readyz", "/metrics")] == [200] * 3
    assert client.post("/v1/ecgs", content=ecg_file(), headers=BEARER).status_code == 202
    assert (
        client.get("/whoami", headers={**BEARER, "X-Forwarded-For": "127.0.0.9"}).json() == "token@127.0.0.1"
    )


def test_a_browser_signs_in_returns_to_its_page_and_signs_out(serve):
    client = serve(http_token=TOKEN)
    form = client.get("/whoami?a=1", headers={"Accept": "text/html"}, follow_redirects=True)
    assert 'value="/whoami?a=1"' in form.text
    wrong = client.post("/login", data={"token": "ü", "name": '"><script>'})
    assert (wrong.status_code, "<script>" in wrong.text, len(client.cookies)) == (403, False, 0)
    signed = client.post("/login", data={"token": TOKEN, "name": "Dr Ø\n", "next": "/whoami?a=1"})
    assert signed.headers["location"] == "/whoami?a=1"
    assert "HttpOnly" in signed.headers["set-cookie"]
    assert TOKEN not in signed.headers["set-cookie"]
    assert client.post("/whoami", headers={"Sec-Fetch-Site": "same-origin"}).json() == "Dr Ø@127.0.0.1"
    assert client.post("/whoami", headers={"Sec-Fetch-Site": "same-site"}).status_code == 403
    for elsewhere in ("//other.example", "/\\other.example", "/\t/other.example", "https://other.example"):
        assert client.post("/login", data={"token": TOKEN, "next": elsewhere}).headers["location"] == "/"
    client.post("/logout")
    assert client.get("/whoami").status_code == 401
    assert client.post("/login", content=b"x" * 20_000).status_code == 413


def test_a_session_cannot_be_altered_and_ends_with_its_time_or_its_token(monkeypatch):
    sessions = Sessions(TOKEN)
    cookie = sessions.issue("Ann")
    assert sessions.name_in(cookie) == "Ann"
    assert sessions.name_in(cookie.replace(b"Ann".hex(), b"Bob".hex())) is None
    assert Sessions(TOKEN + "2").name_in(cookie) is None
    later = time.time() + SESSION_S + 1
    monkeypatch.setattr("fqrs_gateway.transports.http.sessions.time", lambda: later)
    assert sessions.name_in(cookie) is None


def test_without_a_token_other_sites_and_rebound_names_are_refused(serve):
    client = serve(http_allowed_hosts="fqrs.example, Gateway")
    for headers, status in (
        ({"Origin": client.server.url}, 200),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Host": "rebound.example", "Sec-Fetch-Site": "same-origin"}, 403),
        ({"Host": "localhost.rebound.example"}, 403),
        *(({"Host": host}, 200) for host in ("localhost:1", "[::1]:1", "gateway:1", "FQRS.example")),
    ):
        assert client.post("/whoami", headers=headers).status_code == status, headers
    assert client.get("/whoami", headers={"Host": "rebound.example"}).status_code == 403
    assert client.get("/whoami", headers={"Sec-Fetch-Site": "cross-site"}).status_code == 200
    assert client.get("/metrics", headers={"Host": "pod.example"}).status_code == 200


def test_https_works_only_for_a_client_that_trusts_it(serve, tmp_path_factory):
    hospital, stranger = (Authority(tmp_path_factory.mktemp("authority")) for _ in range(2))
    cert, key = hospital.issue()
    url = serve(http_token=TOKEN, http_tls_cert=cert, http_tls_key=key).server.url
    trusting = {"verify": hospital.trusting_client(), "trust_env": False, "timeout": 60}
    assert httpx.get(f"{url}/whoami", headers=BEARER, **trusting).status_code == 200
    assert "Secure" in httpx.post(f"{url}/login", data={"token": TOKEN}, **trusting).headers["set-cookie"]
    with pytest.raises(httpx.ConnectError, match="CERTIFICATE_VERIFY_FAILED"):
        httpx.get(f"{url}/healthz", **{**trusting, "verify": stranger.trusting_client()})
    with pytest.raises(httpx.TransportError):
        httpx.get(f"{url.replace('https', 'http')}/healthz", **trusting)


def test_an_oversized_body_is_refused_declared_or_not(serve):
    client = serve()
    with connect(client) as connection:
        head = f"POST /v1/ecgs HTTP/1.1\r\nHost: localhost\r\nContent-Length: {MAX_INPUT_BYTES + 1}\r\n\r\n"
        connection.sendall(head.encode())
        assert connection.recv(100).startswith(b"HTTP/1.1 413")
    chunked = client.post("/v1/ecgs", content=iter([b"x" * 2**20] * 33))
    assert (chunked.status_code, chunked.json()["reason"]["code"]) == (413, "input_too_large")


def test_large_bodies_share_a_budget(serve, monkeypatch):
    budget = Budget(FREE_BYTES)
    monkeypatch.setattr("fqrs_gateway.transports.http.guard.Budget", lambda: budget)
    client, large = serve(), b"x" * 2 * FREE_BYTES
    assert [client.post("/whoami", content=large).status_code for _ in range(2)] == [200, 200]
    eventually(lambda: budget.grow("another request", len(large)))
    assert [client.post("/whoami", content=body).status_code for body in (large, b"x")] == [503, 200]


def test_silent_and_stalled_connections_are_closed_but_a_waiting_one_is_not(serve):
    client = serve(http_idle_timeout_s=1)
    stalled = b"POST /v1/ecgs HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\nhalf"
    connections = [connect(client) for _ in range(3)]
    for connection, sent in zip(connections, (b"", b"GET /hea", stalled), strict=True):
        connection.sendall(sent)
    for connection in connections:
        with connection, suppress(ConnectionError):
            assert connection.recv(1) == b""
    link = client.post("/v1/ecgs", content=ecg_file()).headers["location"]
    assert client.get(f"{link}?wait_s=1.3").status_code == 202


def test_connections_past_the_limit_get_503(serve):
    client = serve(http_max_connections=1)
    assert client.get("/healthz").status_code == 200
    with connect(client) as second:
        assert second.recv(100).startswith(b"HTTP/1.1 503")
    assert client.get("/healthz").status_code == 200


def test_logs_hold_the_route_and_not_the_path_or_the_token(serve, caplog):
    client = serve(http_token=TOKEN)
    with caplog.at_level(logging.DEBUG, "fqrs_gateway"):
        client.get("/v1/ecgs/MRN77?patient=MRN77", headers=BEARER)
        client.get("/MRN77")
    logged = str([vars(record) for record in caplog.records if not record.name.startswith("httpx")])
    assert "{ecg_id}" in logged
    assert "MRN77" not in logged
    assert TOKEN not in logged


def test_an_open_listener_and_a_short_token_are_refused(intake):
    with pytest.raises(SettingsError, match="FQRS_ALLOW_UNAUTHENTICATED"):
        HttpServer(HttpSettings(http_host="0.0.0.0", http_port=0), intake, dict)
    with pytest.raises(SettingsError, match="FQRS_HTTP_TOKEN") as raised:
        HttpSettings.load(http_token="hunter2")
    assert "hunter2" not in str(raised.value)
