"""`drengine serve`: the daemon."""

import logging
import os
import threading
from pathlib import Path
from typing import Annotated

import typer

READY_PREFIX = "drengine ready:"

_EXIT_GRACE_S = 3.0


def serve(
    data_root: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="DIR",
            help="A folder that clients may read and write under. Repeat it for more; relative "
            "paths start at the first. Default: the working directory.",
        ),
    ] = None,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    http_port: Annotated[
        int, typer.Option(min=0, max=65535, help="The SOAP port; 0 picks a free one.")
    ] = 8082,
    zmq_port: Annotated[
        int, typer.Option(min=0, max=65535, help="The ZeroMQ port; 0 picks a free one.")
    ] = 8083,
    drain_seconds: Annotated[
        float, typer.Option(min=0, help="How long accepted jobs may take once told to stop.")
    ] = 600,
) -> None:
    """Run the daemon, which reduces files on request over SOAP and ZeroMQ."""
    import asyncio

    from drengine.frontends.daemon import Settings, run_daemon

    _log_to_stderr()
    settings = Settings(tuple(data_root or [Path.cwd()]), host, http_port, zmq_port, drain_seconds)
    asyncio.run(run_daemon(settings, _announce))
    _exit_despite_stuck_threads()


def _announce(soap_address: str, zmq_address: str) -> None:
    typer.echo(f"{READY_PREFIX} {soap_address} {zmq_address}")


def _log_to_stderr() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    logging.getLogger("drengine").setLevel(logging.INFO)
    # spyne logs a traceback for every Fault, though most are just a client's mistake.
    logging.getLogger("spyne").setLevel(logging.CRITICAL)


def _exit_despite_stuck_threads() -> None:
    """Every reply is sent, but Python would wait for ever on a thread held by a dead disk."""
    backstop = threading.Timer(_EXIT_GRACE_S, os._exit, [0])
    backstop.daemon = True
    backstop.start()
