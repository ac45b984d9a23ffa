"""`drengine convert`."""

from typing import Annotated

import typer

from drengine.cli.arguments import Columns
from drengine.cli.outputs import Overwrite, guarded


def convert(
    source: Annotated[str, typer.Argument(metavar="IN", help="Any readable file.")],
    out: Annotated[str, typer.Argument(metavar="OUT", help="Its extension picks the format.")],
    columns: Columns = None,
    overwrite: Overwrite = False,
    part: Annotated[
        str | None,
        typer.Option(help="Copy only this part of a spire run: point, list, slw or ssw."),
    ] = None,
) -> None:
    """Copy a file into another format."""
    from drengine import formats

    if "spectrum" in (dataset := formats.read(source, columns=columns)):
        out = str(guarded(out, overwrite, "UNKNOWN").path)
    typer.echo(formats.write(dataset.part(part) if part else dataset, out))
