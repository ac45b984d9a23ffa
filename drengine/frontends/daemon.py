"""One engine with both front ends around it, from binding the ports to the last reply."""

import asyncio
import logging
import signal
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from drengine.engine.core import Engine, State
from drengine.frontends.bridge.server import serve_bridge
from drengine.frontends.endpoint import Endpoint, resolve_host
from drengine.frontends.web import serve_web

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Settings:
    """What the operator chooses."""

    data_roots: tuple[Path, ...]
    host: str
    http_port: int
    zmq_port: int
    drain_deadline_s: float


async def run_daemon(settings: Settings, on_ready: Callable[[str, str], None]) -> None:
    """Serve until told to stop. `on_ready` is given the SOAP and ZeroMQ addresses."""
    engine = Engine(settings.data_roots)
    _handle_signals(engine)
    host = resolve_host(settings.host)
    if not host.is_loopback:
        logger.warning(
            "%s is not a loopback address: anyone who can reach it can read and write "
            "under the data roots, and stop the daemon",
            host,
        )
    async with (
        serve_web(engine, Endpoint(host, settings.http_port)) as soap_address,
        serve_bridge(engine, Endpoint(host, settings.zmq_port)) as zmq_address,
    ):
        logger.info("warming up; data roots: %s", ", ".join(map(str, settings.data_roots)))
        await engine.run(lambda: on_ready(soap_address, zmq_address), settings.drain_deadline_s)
    logger.info("stopped")


def _handle_signals(engine: Engine) -> None:
    def interrupt() -> None:
        if engine.state is State.STOPPING:  # Someone at the keyboard will not wait.
            engine.cancel_jobs()
        engine.stop()

    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGTERM, engine.stop)
    loop.add_signal_handler(signal.SIGINT, interrupt)
