"""Signed cookies. Nothing is stored, so every gateway can check any other's."""

import base64
import hmac
import json
import re
from time import time
from typing import Any, Final

from fqrs_gateway.transports.http.callers import printable_name

COOKIE: Final = "fqrs_session"
# One working shift.
SESSION_S: Final = 12 * 3600
UNNAMED: Final = "unnamed"

_COOKIE_VALUE: Final = re.compile(r"(1\.([0-9]{1,12})\.((?:[0-9a-f]{2})*))\.([0-9a-f]{64})")
_SEALED_VALUE: Final = re.compile(r"(2\.([0-9]{1,12})\.([A-Za-z0-9_-]+))\.([0-9a-f]{64})")


def is_same_token(offered: str, token: str) -> bool:
    return hmac.compare_digest(offered.strip().encode(errors="replace"), token.encode())


class Sessions:
    """The token, and the cookie that stands for it and a typed name."""

    def __init__(self, token: str) -> None:
        self._token = token

    def is_token(self, offered: str) -> bool:
        return is_same_token(offered, self._token)

    def issue(self, name: str) -> str:
        """The cookie's value: its layout version, its expiry, the name and a signature."""
        claim = f"1.{int(time()) + SESSION_S}.{printable_name(name).encode().hex()}"
        return f"{claim}.{_sign(self._token, 'session', claim)}"

    def name_in(self, cookie: str) -> str | None:
        """Who signed in; None if the cookie is forged or has expired."""
        name = _content(_COOKIE_VALUE.fullmatch(cookie), self._token, "session")
        return None if name is None else bytes.fromhex(name).decode() or UNNAMED


class Seal:
    """Fields that a browser carries and cannot alter. One made for another purpose does not open."""

    def __init__(self, key: str, purpose: str, lifetime_s: int) -> None:
        self._key, self._purpose, self.lifetime_s = key, purpose, lifetime_s

    def close(self, **fields: Any) -> str:
        content = base64.urlsafe_b64encode(json.dumps(fields).encode()).decode().rstrip("=")
        claim = f"2.{int(time()) + self.lifetime_s}.{content}"
        return f"{claim}.{_sign(self._key, self._purpose, claim)}"

    def open(self, cookie: str) -> dict[str, Any] | None:
        content = _content(_SEALED_VALUE.fullmatch(cookie), self._key, self._purpose)
        return None if content is None else dict(json.loads(base64.urlsafe_b64decode(f"{content}==")))


def _content(parts: re.Match[str] | None, key: str, purpose: str) -> str | None:
    if parts and hmac.compare_digest(parts[4], _sign(key, purpose, parts[1])) and time() < int(parts[2]):
        return parts[3]
    return None


def _sign(key: str, purpose: str, claim: str) -> str:
    return hmac.digest(key.encode(), f"{purpose} {claim}".encode(), "sha256").hex()
