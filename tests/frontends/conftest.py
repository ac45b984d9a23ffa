from typing import NamedTuple

import pytest

from drengine.engine.core import Engine
from drengine.frontends.bridge.server import serve_bridge
from drengine.frontends.endpoint import Endpoint, resolve_host
from drengine.frontends.web import serve_web


class LocalService(NamedTuple):
    engine: Engine
    soap_address: str
    zmq_address: str


@pytest.fixture
async def local_service(data_roots):
    """Both front ends in this process: quick to start, and its jobs can be held at the gate."""
    engine = Engine(data_roots)
    endpoint = Endpoint(resolve_host("127.0.0.1"), 0)
    async with serve_web(engine, endpoint) as soap, serve_bridge(engine, endpoint) as zmq:
        yield LocalService(engine, soap, zmq)
        engine.cancel_jobs()
