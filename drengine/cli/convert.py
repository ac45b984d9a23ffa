"""`drengine convert`."""

from typing import Annotated

import typer


def convert(
    source: Annotated[str, typer.Argument(metavar="IN", help="Any readable file.")],
    out: Annotated[str, typer.Argument(metavar="OUT", help="Its extension picks the format.")],
) -> None:
    """Copy a file into another format."""
    from drengine import formats

    typer.echo(formats.write(formats.read(source), out))
