"""A real OpenID Connect provider on loopback, whose answers a test can spoil."""

import base64
import json
import threading
from contextlib import contextmanager

import flask
import httpx
import oidc_provider_mock
from joserfc import jwt
from joserfc.jwk import ECKey
from werkzeug.serving import make_server

CLIENT = {"oidc_client_id": "fqrs", "oidc_client_secret": "the-secret-of-the-client"}
PEOPLE = {
    "rita": {"name": "Rita Reads", "groups": ["staff", "fqrs-read"]},
    "ann": {"name": "Ann Ødegård", "groups": ["fqrs-review"]},
    "bo": {"name": "Bo Chen", "groups": ["fqrs-review"]},
    "other-ann": {"name": "Ann Ødegård", "groups": ["fqrs-review"]},
    "olga": {"name": "Olga Operates", "groups": ["fqrs-operate"]},
    "visitor": {"name": "Val Visitor", "groups": ["fqrs-read-not"]},
    "nested": {"preferred_username": "nick", "realm": {"roles": ["CN=ECG,OU=Groups"]}},
}


class Provider:
    def __init__(self):
        self.key = ECKey.generate_key(auto_kid=True)
        self.reset()

    def reset(self):
        # Claims to change in the ID token, None for one to leave out.
        self.claims, self.metadata, self.signing_key = {}, {}, self.key

    @property
    def settings(self):
        return {"oidc_issuer": self.url, **CLIENT}

    def rewrite(self, response):
        answer = response.get_json(silent=True) or {}
        if "issuer" in answer:
            answer |= {"id_token_signing_alg_values_supported": ["ES256"], **self.metadata}
        elif "keys" in answer:
            answer = {"keys": [self.key.as_dict(private=False)]}
        elif "id_token" in answer:
            claims = json.loads(base64.urlsafe_b64decode(answer["id_token"].split(".")[1] + "=="))
            claims = {name: value for name, value in (claims | self.claims).items() if value is not None}
            answer["id_token"] = jwt.encode({"alg": "ES256", "kid": self.key.kid}, claims, self.signing_key)
        else:
            return response
        return flask.jsonify(answer)


@contextmanager
def running_provider():
    people = [oidc_provider_mock.User(sub=sub, claims=claims) for sub, claims in PEOPLE.items()]
    provider, app = Provider(), oidc_provider_mock.app(require_nonce=True, user_claims=people)
    app.after_request(provider.rewrite)
    server = make_server("127.0.0.1", 0, app, threaded=True)
    provider.url = f"http://localhost:{server.server_port}"
    thread = threading.Thread(target=server.serve_forever, args=(0.05,))
    thread.start()
    try:
        yield provider
    finally:
        server.shutdown()
        thread.join()
        server.server_close()


def authorize(client, subject, target="/", **form):
    """Goes as far as the address to which the provider sends the browser back."""
    there = client.get("/login/oidc", params={"next": target}).headers["location"]
    with httpx.Client(trust_env=False, verify=False, timeout=60) as visitor:
        return visitor.post(there, data={"sub": subject, **form}).headers["location"]


def sign_in(client, subject, target="/"):
    return client.get(authorize(client, subject, target))
