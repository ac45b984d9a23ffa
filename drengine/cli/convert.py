"""`drengine convert`."""

from typing import Annotated

import typer

from drengine.cli.arguments import Columns
from drengine.cli.outputs import Overwrite, guarded


def convert(
    source: Annotated[str, typer.Argument(metavar="IN", help="Any readable file.")],
    out: Annotated[
        str,
        typer.Argument(
            metavar="OUT", help="Its extension picks the format, such as .sdf, .fits, .npz or .csv."
        ),
    ],
    columns: Columns = None,
    overwrite: Overwrite = False,
    part: Annotated[
        str | None,
        typer.Option(help="Copy only this part of a spire run: point, list, slw or ssw."),
    ] = None,
) -> None:
    """Copy a file into another format, without reducing it.

    Use it to hand spectra to a program that reads only FITS, NumPy or text, or to turn another
    program's file into one of ours. Prints the output's path.

    \b
        drengine convert spectra.sdf spectra.fits
        drengine convert scan.h5 scan.npz --columns position=x,signal=a
    """
    from drengine import formats

    if "spectrum" in (dataset := formats.read(source, columns=columns)):
        out = str(guarded(out, overwrite, "UNKNOWN").path)
    typer.echo(formats.write(dataset.part(part) if part else dataset, out))
