"""Who makes a request, and what they may do."""

import hashlib
from dataclasses import dataclass
from typing import Any, Final, Literal

from fastapi import Depends, HTTPException, Request

Role = Literal["send", "read", "review", "operate"]

EVERY_ROLE: Final = frozenset[Role]({"send", "read", "review", "operate"})
MAX_NAME_LENGTH: Final = 64
# Only a verified name is followed by square brackets.
_NO_BRACKETS: Final = str.maketrans("[]", "()")


@dataclass(frozen=True)
class Caller:
    name: str
    roles: frozenset[Role] = EVERY_ROLE
    # Whether a person signed in under this name. Otherwise it stands for a token, or for anyone.
    is_named: bool = False
    # The identity provider's own id of the person, which makes the name a verified one.
    subject: str | None = None

    @property
    def audit_name(self) -> str:
        name = self.name.translate(_NO_BRACKETS)
        return f"{name} [oidc:{self.subject}]" if self.subject else name

    @property
    def reader_id(self) -> str | None:
        """Keeps a verified person's labels together through a change of name, and apart from a namesake's."""
        return self.subject and hashlib.sha256(self.subject.encode()).hexdigest()[:32]


ANYONE: Final = Caller("anonymous")
TOKEN_HOLDER: Final = Caller("token")
SENDER: Final = Caller("send-token", frozenset({"send"}))


def printable_name(name: str) -> str:
    return "".join(filter(str.isprintable, name)).strip()[:MAX_NAME_LENGTH]


def caller(request: Request) -> Caller:
    """Behind the guard there always is one."""
    found: Caller = request.state.caller
    return found


def peer(request: Request) -> str:
    return request.client.host if request.client else "unknown"


def actor(request: Request) -> str:
    """For the audit trail: the caller's name and address."""
    return f"{caller(request).audit_name}@{peer(request)}"


def needs(*roles: Role) -> list[Any]:
    """A route's `dependencies`: any one of these roles opens it. The guard has already asked for `read`."""

    async def check(request: Request) -> None:
        if caller(request).roles.isdisjoint(roles):
            named = " or ".join(role for role in roles if role != "send")
            raise HTTPException(403, f"This needs the role {named}, which you do not have.")

    return [Depends(check)]
