"""`drengine get`."""

import typer

from drengine.cli.arguments import Names
from drengine.cli.connection import with_client
from drengine.cli.printing import print_assignment, value_text
from drengine.client import Client


@with_client
def get(client: Client, names: Names = None) -> None:
    """Print a running daemon's values or parameters.

    The values are state, job, progress, jobs, output and parameters. One name prints its value
    alone. Several, or none for all the values, print NAME=VALUE lines.
    """
    for name, value in client.get(*names or ()).items():
        if names and len(names) == 1:
            typer.echo(value_text(value))
        else:
            print_assignment(name, value)
