"""The HTTP port: SOAP, its WSDL and the health checks."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import AbstractContextManager, asynccontextmanager, nullcontext
from dataclasses import replace

import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from drengine.engine.core import Engine, State
from drengine.frontends.endpoint import SOAP_PATH, Endpoint
from drengine.frontends.soap.service import SoapApplication

_LAST_REPLIES_S = 3


@asynccontextmanager
async def serve_web(engine: Engine, endpoint: Endpoint) -> AsyncIterator[str]:
    """Answer requests until the block ends, then send the last replies. Yields SOAP's address."""
    config = uvicorn.Config(
        _application(engine),
        lifespan="off",
        log_config=None,
        access_log=False,
        timeout_graceful_shutdown=_LAST_REPLIES_S,
    )
    server = _Server(config)
    with _listen(endpoint) as listener:
        serving = asyncio.create_task(server.serve([listener]))
        try:
            yield replace(endpoint, port=listener.getsockname()[1]).url("http") + SOAP_PATH
        finally:
            server.should_exit = True
            await serving


def _application(engine: Engine) -> Starlette:
    soap = SoapApplication(engine)

    async def wsdl(request: Request) -> Response:
        return Response(soap.wsdl(str(request.url.replace(query=""))), media_type="text/xml")

    async def health(request: Request) -> Response:
        return PlainTextResponse("ok\n")

    async def readiness(request: Request) -> Response:
        return PlainTextResponse(f"{engine.state}\n", 200 if engine.state is State.READY else 503)

    return Starlette(
        routes=[
            Route(SOAP_PATH, soap.asgi, methods=["POST"]),
            Route(SOAP_PATH, wsdl),
            Route("/healthz", health),
            Route("/readyz", readiness),
        ]
    )


def _listen(endpoint: Endpoint) -> socket.socket:
    family = socket.AF_INET6 if endpoint.is_ipv6 else socket.AF_INET
    try:
        listener = socket.create_server((str(endpoint.host), endpoint.port), family=family)
    except OSError as error:
        raise endpoint.bind_error("HTTP", error.errno) from None
    # Connections inherit this. Without it a reply's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class _Server(uvicorn.Server):
    def capture_signals(self) -> AbstractContextManager[None]:  # type: ignore[override]
        """Leave signals to the daemon, which must finish its jobs before this server stops."""
        return nullcontext()
