"""The options that every command shares which calls a daemon."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from drengine.client import DEFAULT_ADDRESS, Client


def _file(variable: str, meaning: str) -> Any:
    return typer.Option(metavar="FILE", help=f"{meaning} Default: ${variable}.", show_default=False)


def _connect(
    address: Annotated[
        str,
        typer.Option(envvar="DRENGINE_ADDRESS", help="tcp://HOST:PORT or http(s)://HOST:PORT."),
    ] = DEFAULT_ADDRESS,
    timeout: Annotated[
        float | None,
        typer.Option(min=0.001, metavar="SECONDS", help="How long to wait. Default: no limit."),
    ] = None,
    reconnect: Annotated[
        float,
        typer.Option(min=0, metavar="SECONDS", help="How long a lost or busy daemon is retried."),
    ] = 30.0,
    token_file: Annotated[Path | None, _file("DRENGINE_TOKEN_FILE", "The token for HTTP.")] = None,
    ca_file: Annotated[Path | None, _file("DRENGINE_CA_FILE", "Whom to trust for TLS.")] = None,
    server_key: Annotated[
        Path | None, _file("DRENGINE_SERVER_KEY", "The daemon's server.key, for CURVE.")
    ] = None,
    client_key: Annotated[
        Path | None, _file("DRENGINE_CLIENT_KEY", "Your client.key_secret, for CURVE.")
    ] = None,
) -> Client:
    return Client(
        address,
        timeout_s=timeout,
        reconnect_s=reconnect,
        token_file=token_file,
        ca_file=ca_file,
        server_key=server_key,
        client_key=client_key,
    )


def with_client(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the shared options in place of its first parameter, the `Client`."""
    shared = inspect.signature(_connect).parameters
    _, *own = inspect.signature(command).parameters.values()

    def connected(**values: Any) -> None:
        with _connect(**{name: values.pop(name) for name in shared}) as client:
            command(client, **values)

    parameters = [*own, *shared.values()]
    connected.__name__, connected.__doc__ = command.__name__, command.__doc__
    connected.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    connected.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return connected
