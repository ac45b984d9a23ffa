"""`drengine monitor`."""

from contextlib import closing, suppress
from itertools import islice
from typing import Annotated

import typer

from drengine.cli.arguments import Names
from drengine.cli.connection import with_client
from drengine.cli.printing import print_assignment
from drengine.client import Client


@with_client
def monitor(
    client: Client,
    names: Names = None,
    count: Annotated[
        int | None, typer.Option(min=1, metavar="LINES", help="End after this many lines.")
    ] = None,
) -> None:
    """Follow a running daemon's values or parameters.

    The names are as for `drengine get`. Prints a NAME=VALUE line for each, and another whenever it
    changes, until --count, --timeout or Ctrl-C.
    """
    changes = client.monitor(*names or (), timeout_s=client.timeout_s)
    with suppress(KeyboardInterrupt), closing(changes):
        for name, value in islice((item for values in changes for item in values.items()), count):
            print_assignment(name, value)
