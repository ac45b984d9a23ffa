"""Who may use the HTTP port: holders of the token, and never a page of another site."""

import base64
import hmac
import socket
from collections.abc import Collection
from contextlib import suppress
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from drengine.engine.core import Engine
from drengine.frontends.web.body import Body
from drengine.model.errors import ForbiddenError

_OPEN_PATHS = ("/healthz", "/readyz")
_FORM_TYPES = ("text/plain", "application/x-www-form-urlencoded", "multipart/form-data")
"""What a page may post to any site without asking it first."""
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="drengine"'}


class Guard:
    def __init__(
        self, app: ASGIApp, engine: Engine, token: str | None, allowed_hosts: Collection[str]
    ) -> None:
        self._app, self._engine, self._token = app, engine, token
        self._allowed_hosts = set(allowed_hosts)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        if scope["path"] in _OPEN_PATHS:
            return await self._app(scope, receive, send)
        if cause := self._foreign_host(request) or self._foreign_page(request):
            refusal = PlainTextResponse(f"FORBIDDEN: {cause}\n", 403)
        elif cause := self._missing_token(request):
            refusal = PlainTextResponse(f"FORBIDDEN: {cause}\n", 401, _CHALLENGE)
        else:
            return await self._app(scope, receive, send)
        self._engine.count_reply(ForbiddenError(cause))
        await Body(request, self._engine.limits.client_seconds).discard_the_rest()
        return await refusal(scope, receive, send)

    def _foreign_host(self, request: Request) -> str | None:
        """A site can point its own name at this machine. It cannot know the token, though."""
        host = _host_name(f"//{request.headers.get('host', 'localhost')}")
        if self._token or host in self._allowed_hosts or _is_beyond_public_dns(host):
            return None
        return f"the host name {host!r:.80} is not in allowed_hosts"

    def _foreign_page(self, request: Request) -> str | None:
        headers = request.headers
        origin, site = headers.get("origin"), headers.get("sec-fetch-site", "none")
        is_own = origin is None or origin.partition("://")[2] == headers.get("host")
        if not is_own and _host_name(origin or "") not in self._allowed_hosts:
            return f"a page from {origin!r:.80} may not use this daemon"
        is_link = (request.method, request.scope["path"]) == ("GET", "/")
        if site not in ("none", "same-origin") and not is_link:
            return "a page from another site may not use this daemon"
        content_type = headers.get("content-type", "").partition(";")[0].strip().lower()
        if request.method == "POST" and content_type in _FORM_TYPES:
            return f"any web page could send {content_type}; send Content-Type: text/xml"
        return None

    def _missing_token(self, request: Request) -> str | None:
        if not self._token:
            return None
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        offered = given.strip().encode() if scheme.lower() == "bearer" else b""
        if scheme.lower() == "basic":
            with suppress(ValueError):
                offered = base64.b64decode(given).partition(b":")[2]
        if hmac.compare_digest(offered, self._token.encode()):
            return None
        return "the token is wrong" if given else "this daemon needs its token, as the password"


def _host_name(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return url


def _is_beyond_public_dns(host: str) -> bool:
    with suppress(ValueError):
        return bool(ip_address(host))
    is_local = host.endswith(".localhost") or "." not in host
    return is_local or host == socket.gethostname().lower()
