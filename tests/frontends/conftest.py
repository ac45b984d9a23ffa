from contextlib import AsyncExitStack
from typing import NamedTuple

import pytest

from drengine.engine.core import Engine
from drengine.frontends.bridge.server import serve_bridge
from drengine.frontends.endpoint import Endpoint, resolve_host
from drengine.frontends.settings import Settings
from drengine.frontends.web.server import serve_web
from tests.engine.harness import running_engine


class LocalService(NamedTuple):
    engine: Engine
    soap_address: str
    zmq_address: str


@pytest.fixture
async def start_service(data_roots):
    """Both front ends in this process: quick to start, and its jobs can be held at the gate."""
    endpoint = Endpoint(resolve_host("127.0.0.1"), 0)
    async with AsyncExitStack() as stack:

        async def start(**values):
            settings = Settings(data_roots=data_roots, **values)
            engines = AsyncExitStack()  # The engine stops first, to answer whoever waits.
            engine = await engines.enter_async_context(running_engine(settings))
            soap = await stack.enter_async_context(serve_web(engine, endpoint, settings))
            zmq = await stack.enter_async_context(serve_bridge(engine, endpoint))
            stack.push_async_exit(engines)
            return LocalService(engine, soap, zmq)

        yield start


@pytest.fixture
async def local_service(start_service):
    return await start_service()
