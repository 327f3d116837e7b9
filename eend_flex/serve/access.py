"""Who may talk to the server: the Host header, the origin and the token."""

import hashlib
import hmac
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from eend_flex.errors import InputError
from eend_flex.serve.limits import Refusal

SUBPROTOCOL = "eend-flex"
_LOOPBACK_NAMES = ("localhost", "127.0.0.1", "::1")
_AUTHORITY = r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::[0-9]{1,5})?"


def _host_name(authority: str) -> str | None:
    found = re.fullmatch(_AUTHORITY, authority.lower())
    return (found[1] or found[2]).rstrip(".") if found else None


def _same_secret(given: str, expected: str) -> bool:
    """By digests, so that not even the length shows in the time taken."""
    first, second = (hashlib.sha256(text.encode(errors="replace")).digest() for text in (given, expected))
    return hmac.compare_digest(first, second)


@dataclass(frozen=True)
class Access:
    hosts: frozenset[str]
    origins: frozenset[str]
    token: str | None = field(repr=False)

    @classmethod
    def of(cls, hosts: Iterable[str], origins: Iterable[str], token: str | None) -> "Access":
        """Checked and normalised from what the user typed."""
        names, sites = set(_LOOPBACK_NAMES), set()
        for host in hosts:
            if not (name := _host_name(host) or _host_name(f"[{host}]")):
                raise InputError(f"'{host}' is not a host name; write it like diarize.example.org")
            names.add(name)
        for origin in origins:
            if not re.fullmatch(f"[a-z][a-z0-9+.-]*://{_AUTHORITY}/?", origin.lower()):
                raise InputError(f"'{origin}' is not an origin; write it like https://app.example.org")
            sites.add(re.sub("(^http://.*):80$|(^https://.*):443$", r"\1\2", origin.lower().rstrip("/")))
        if token is not None and not re.fullmatch("[!-~]+", token):
            raise InputError("the token must be one or more ASCII letters, digits or signs, with no spaces")
        return cls(frozenset(names), frozenset(sites), token)

    def check_site(self, connection: HTTPConnection) -> None:
        """Refuse a name that another site could point at this machine, and another site's page."""
        host, origin = connection.headers.get("host", "").lower(), connection.headers.get("origin")
        own_address = connection.scope["server"][0]
        if _host_name(host) not in (*self.hosts, own_address):
            raise Refusal(403, "unexpected Host header; if the name is yours, start the server with --allow-host NAME")
        if origin is not None and origin.lower() not in (*self.origins, f"http://{host}", f"https://{host}"):
            raise Refusal(403, "this origin is another site; if it is yours, start the server with --allow-origin URL")

    def check_token(self, connection: HTTPConnection) -> None:
        if self.token is None:
            return
        scheme, _, bearer = connection.headers.get("authorization", "").partition(" ")
        given = bearer.strip() if scheme.lower() == "bearer" else connection.query_params.get("token", "")
        # A browser's WebSocket can set no header but this one, and a query would end up in a proxy's log.
        offered = next((name for name in connection.scope.get("subprotocols", ()) if name.startswith("token.")), "")
        if not (_same_secret(given, self.token) | _same_secret(offered, f"token.{self.token.encode().hex()}")):
            raise Refusal(401, "the token is missing or wrong; send the header 'Authorization: Bearer TOKEN'")


def refused(status: int, reason: str) -> JSONResponse:
    headers = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "5"}}.get(status)
    return JSONResponse({"error": reason}, status, headers)


class Guard:
    """Applies `Access` to every request. The page's own files hold no secret, and need no token."""

    def __init__(self, app: ASGIApp, access: Access, public: Iterable[str]) -> None:
        self._app, self._access, self._public = app, access, frozenset(public)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        connection = HTTPConnection(scope)
        try:
            self._access.check_site(connection)
            if scope["path"] not in self._public:
                self._access.check_token(connection)
        except Refusal as refusal:
            await refused(refusal.status, str(refusal))(scope, receive, send)
        else:
            await self._app(scope, receive, send)
