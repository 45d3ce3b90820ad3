"""The token, and the signed cookie that stands for it in a browser. Every gateway can check either."""

import hmac
import re
from time import time
from typing import Final

COOKIE: Final = "fqrs_session"
# One working shift.
SESSION_S: Final = 12 * 3600
MAX_NAME_LENGTH: Final = 64

_COOKIE_VALUE: Final = re.compile(r"(1\.([0-9]{1,12})\.((?:[0-9a-f]{2})*))\.([0-9a-f]{64})")


class Sessions:
    def __init__(self, token: str) -> None:
        self._token = token.encode()

    def is_token(self, offered: str) -> bool:
        return hmac.compare_digest(offered.strip().encode(errors="replace"), self._token)

    def issue(self, name: str) -> str:
        """The cookie's value: its layout version, its expiry, the name and a signature."""
        printable = "".join(filter(str.isprintable, name)).strip()[:MAX_NAME_LENGTH]
        claim = f"1.{int(time()) + SESSION_S}.{printable.encode().hex()}"
        return f"{claim}.{self._sign(claim)}"

    def name_in(self, cookie: str) -> str | None:
        """Who signed in; None if the cookie is forged or has expired."""
        parts = _COOKIE_VALUE.fullmatch(cookie)
        if not (parts and hmac.compare_digest(parts[4], self._sign(parts[1])) and time() < int(parts[2])):
            return None
        return bytes.fromhex(parts[3]).decode() or "unnamed"

    def _sign(self, claim: str) -> str:
        return hmac.digest(self._token, f"session {claim}".encode(), "sha256").hex()
