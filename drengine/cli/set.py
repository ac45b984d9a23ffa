"""`drengine set`."""

from typing import Annotated

import typer

from drengine.cli.arguments import Assignments, parse_assignments
from drengine.cli.connection import with_client
from drengine.cli.printing import print_assignment
from drengine.client import Client
from drengine.model.errors import BadParameterError


@with_client
def set_values(
    client: Client,
    words: Assignments = None,
    reset: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Return this parameter to its default. Repeatable."),
    ] = None,
) -> None:
    """Change some of a running daemon's parameters.

    A single one may also be given as NAME VALUE. Prints the new values.
    """
    if words and len(words) == 2 and "=" not in words[0]:
        words = ["=".join(words)]
    values, defaults = parse_assignments(words), dict.fromkeys(reset or ())
    if both := values.keys() & defaults:
        raise BadParameterError(f"{min(both)} is both set and reset")
    if not values and not defaults:
        raise BadParameterError("name a parameter to set, as NAME=VALUE")
    client.set(**values, **defaults)
    for name, value in client.get(*values, *defaults).items():
        print_assignment(name, value)
