"""`drengine serve`: the daemon."""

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
    state_dir: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Where jobs are kept across restarts. Default: under ~/.local/state/drengine.",
        ),
    ] = None,
    host: Annotated[
        str | None, typer.Option(help="The address to listen on. Default: 127.0.0.1.")
    ] = None,
    http_port: Annotated[
        int | None,
        typer.Option(
            metavar="PORT", help="For SOAP and the web; 0 picks a free one. Default: 8082."
        ),
    ] = None,
    zmq_port: Annotated[
        int | None,
        typer.Option(metavar="PORT", help="For ZeroMQ; 0 picks a free one. Default: 8083."),
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", envvar="DRENGINE_CONFIG", help="A TOML file of settings."),
    ] = None,
    drain_seconds: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="How long accepted jobs may take once told to stop. Default: 600.",
        ),
    ] = None,
    remote_exit: Annotated[
        bool | None,
        typer.Option(help="Whether clients may stop the daemon. Default: they may."),
    ] = None,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Listen beyond loopback with no credentials.")
    ] = False,
    log_format: Annotated[
        str | None, typer.Option(metavar="plain|json", help="Of the log on stderr. Default: plain.")
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Only check the settings, and print them.")
    ] = False,
) -> None:
    """Run the daemon, for SOAP and ZeroMQ clients.

    Options override DRENGINE_* variables, which override the configuration file.
    """
    import asyncio

    from drengine.frontends.configuration import load_settings
    from drengine.frontends.daemon import check_settings, run_daemon
    from drengine.frontends.logs import start_logging

    options = {
        "data_roots": [root.absolute() for root in data_root] if data_root else None,
        "state_dir": state_dir and state_dir.absolute(),
        "host": host,
        "http_port": http_port,
        "zmq_port": zmq_port,
        "drain_seconds": drain_seconds,
        "remote_exit": remote_exit,
        "insecure": insecure or None,
        "log_format": log_format,
    }
    settings = load_settings(config, os.environ, options)
    start_logging(settings.log_format, settings.log_level)
    if check:
        check_settings(settings)
        typer.echo(settings.model_dump_json(indent=2, exclude_none=True))
        return
    asyncio.run(run_daemon(settings, _announce))
    _exit_despite_stuck_threads()


def _announce(soap_address: str, zmq_address: str) -> None:
    typer.echo(f"{READY_PREFIX} {soap_address} {zmq_address}")


def _exit_despite_stuck_threads() -> None:
    """Every reply is sent, but Python would wait for ever on a thread held by a dead disk."""
    backstop = threading.Timer(_EXIT_GRACE_S, os._exit, [0])
    backstop.daemon = True
    backstop.start()
