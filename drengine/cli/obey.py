"""`drengine obey`: one action on a running daemon, in the manner of DRAMA's ditscmd."""

import json
from typing import Annotated

import typer

from drengine.cli.arguments import Assignments, parse_assignments
from drengine.client import DEFAULT_ADDRESS, Client


def obey(
    action: Annotated[str, typer.Argument(help="PING, SETPARAMETERS, DATAREDUCTION or EXIT.")],
    assignments: Assignments = None,
    address: Annotated[
        str,
        typer.Option(envvar="DRENGINE_ADDRESS", help="tcp://HOST:PORT or http://HOST:PORT."),
    ] = DEFAULT_ADDRESS,
    timeout: Annotated[
        float | None,
        typer.Option(
            min=0.001, help="Seconds to wait for the reply. Default: as long as it takes."
        ),
    ] = None,
) -> None:
    """Have a running daemon perform an action. Prints its result as JSON."""
    arguments = parse_assignments(assignments)
    with Client(address, timeout_s=timeout) as client:
        reply = client.obey(action, arguments)
    for message in reply.messages:
        typer.echo(message, err=True)
    typer.echo(json.dumps(reply.result, indent=2, ensure_ascii=False))
