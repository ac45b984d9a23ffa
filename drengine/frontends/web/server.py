"""Listens for HTTP, and hangs up on clients that stall."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import AbstractContextManager, asynccontextmanager, nullcontext
from dataclasses import replace

import uvicorn
from starlette.applications import Starlette
from uvicorn.protocols.http.h11_impl import H11Protocol

from drengine.engine.core import Engine
from drengine.frontends.endpoint import Endpoint
from drengine.frontends.settings import Settings
from drengine.frontends.web.guard import Guard
from drengine.frontends.web.routes import routes
from drengine.wire import SOAP_PATH

_LAST_REPLIES_S = 3
_SPARE_CONNECTIONS = 1000


@asynccontextmanager
async def serve_web(
    engine: Engine, endpoint: Endpoint, settings: Settings, token: str | None = None
) -> AsyncIterator[str]:
    """Answer requests until the block ends, then send the last replies. Yields SOAP's address."""
    patience_s = engine.limits.client_seconds
    config = uvicorn.Config(
        Guard(Starlette(routes=routes(engine)), engine, token, settings.allowed_hosts),
        http=_Connection,
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        server_header=False,
        limit_concurrency=engine.limits.waiting_clients + _SPARE_CONNECTIONS,
        timeout_keep_alive=patience_s,  # type: ignore[arg-type]
        timeout_graceful_shutdown=_LAST_REPLIES_S,
        ssl_certfile=settings.tls_certificate,
        ssl_keyfile=settings.tls_key,
    )
    server = _Server(config)
    with _listen(endpoint, patience_s) as listener:
        serving = asyncio.create_task(server.serve([listener]))
        bound = replace(endpoint, port=listener.getsockname()[1])
        try:
            yield bound.url("https" if settings.tls_key else "http") + SOAP_PATH
        finally:
            server.should_exit = True
            await serving


def _listen(endpoint: Endpoint, patience_s: float) -> socket.socket:
    family = socket.AF_INET6 if endpoint.is_ipv6 else socket.AF_INET
    try:
        listener = socket.create_server((str(endpoint.host), endpoint.port), family=family)
    except OSError as error:
        raise endpoint.bind_error("HTTP", error.errno) from None
    # Connections inherit these. Without the first, a reply's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    if hasattr(socket, "TCP_USER_TIMEOUT"):  # Hangs up on a client that stops reading.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, round(1000 * patience_s))
    return listener


class _Connection(H11Protocol):
    """uvicorn itself would wait for ever for a request's headers."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._expect_headers()

    def on_response_complete(self) -> None:
        self._deadline.cancel()
        self._expect_headers()
        super().on_response_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        self._deadline.cancel()
        super().connection_lost(exc)

    def _expect_headers(self) -> None:
        self._deadline = self.loop.call_later(self.timeout_keep_alive, self._close_if_idle)

    def _close_if_idle(self) -> None:
        if self.cycle is None or self.cycle.response_complete:
            self.transport.close()


class _Server(uvicorn.Server):
    def capture_signals(self) -> AbstractContextManager[None]:  # type: ignore[override]
        """Leave signals to the daemon, which must finish its jobs before this server stops."""
        return nullcontext()
