"""`drengine convert`."""

from typing import Annotated

import typer

from drengine.cli.outputs import spare_raw_data


def convert(
    source: Annotated[str, typer.Argument(metavar="IN", help="Any readable file.")],
    out: Annotated[str, typer.Argument(metavar="OUT", help="Its extension picks the format.")],
) -> None:
    """Copy a file into another format."""
    from drengine import formats

    if "spectrum" in (dataset := formats.read(source)):
        spare_raw_data(out)
    typer.echo(formats.write(dataset, out))
