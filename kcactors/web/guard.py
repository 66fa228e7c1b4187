"""Keeps web pages from elsewhere away from a server that their visitor's browser can reach."""

import ipaddress
import re
from collections.abc import Iterable

from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from kcactors.errors import ServerError, brief
from kcactors.names import ORIGIN
from kcactors.protocol import replies

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::\d+)?")
_REMEDY = "if it is yours, allow its origin with --allow-origin (allow_origins=)"


def checked_origins(origins: Iterable[str]) -> list[str]:
    """In the form in which browsers send them."""
    checked = []
    for origin in [origins] if isinstance(origins, str) else origins:
        plain = str(origin).lower().removesuffix("/")
        if not re.fullmatch(ORIGIN, plain):
            raise ValueError(f"{brief(origin)} is not an origin; write one as https://example.org")
        checked.append(plain.removesuffix(":443" if plain.startswith("https") else ":80"))
    return checked


def _host_name(host: str) -> str | None:
    match = _HOST.fullmatch(host.lower())
    return match and (match[1] or match[2])


def _address(text: str | None) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        address = ipaddress.ip_address(text or "")
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


class Guard:
    """Checks `Host` and `Origin`, and refuses a request that fails before any route sees it."""

    def __init__(self, app: ASGIApp, origins: list[str]) -> None:
        self._app, self._origins = app, origins
        self._names = {"localhost", *(_host_name(one.partition("//")[2]) for one in origins)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and (fault := self._find_fault(scope)):
            refusal = replies.refusal(ServerError(f"{fault}; {_REMEDY}", "forbidden"))
            await Response(refusal, 403, media_type="application/json")(scope, receive, send)
        else:
            await self._app(scope, receive, send)

    def _find_fault(self, scope: Scope) -> str | None:
        headers = Headers(scope=scope)
        host, origin = headers.get("host", ""), headers.get("origin")
        name, local = _host_name(host), _address((scope.get("server") or [None])[0])
        # A page's own name can be made to resolve to loopback, but a number cannot.
        is_known = name in self._names or _address(name) or (name or "").endswith(".localhost")
        if local and local.is_loopback and not is_known:
            return f"the host {brief(host)} is not a name of this machine's loopback"
        if origin is not None:
            is_allowed = origin in self._origins or origin.partition("://")[2] == host.lower()
            return None if is_allowed else f"the page at {brief(origin)} may not use this server"
        # An image or a script sends no origin. It could read nothing, but could cause long queries.
        is_foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site")
        return (
            "another site's page made this request"
            if is_foreign and "/v1/" in scope["path"]
            else None
        )
