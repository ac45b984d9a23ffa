"""`drengine extract`."""

import logging
from typing import Annotated

import typer

from drengine.cli.arguments import Columns
from drengine.cli.outputs import Overwrite
from drengine.cli.printing import printable


def extract(
    source: Annotated[str, typer.Argument(metavar="IN", help="A file of spectra.")],
    out: Annotated[str, typer.Argument(metavar="OUT", help="A .csv, .ecsv or .fits table.")],
    pixel: Annotated[
        str | None,
        typer.Option(metavar="Y,X|NAME", help="The pixel's indices from 0, or a detector's name."),
    ] = None,
    sky: Annotated[
        str | None,
        typer.Option(
            metavar="RA,DEC",
            help="Take the pixel nearest to this, in degrees or as 05:35:14.4,-05:22:12.",
        ),
    ] = None,
    radius: Annotated[
        float | None,
        typer.Option(
            metavar="ARCSEC",
            help="Take a circle about that: its flux on a calibrated map, or else its mean.",
        ),
    ] = None,
    unit: Annotated[
        str,
        typer.Option(metavar="GHz|um|nm", help="The axis's unit. The values are not converted."),
    ] = "cm-1",
    columns: Columns = None,
    overwrite: Overwrite = False,
) -> None:
    """Write one spectrum and its errors as a table for other programs.

    If IN has several, choose one with --pixel or --sky.
    """
    from drengine import extraction

    log, handler = logging.getLogger("drengine"), _ToStandardError()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        extraction.extract(
            source,
            out,
            pixel=pixel,
            sky=sky,
            radius=radius,
            unit=unit,
            columns=columns,
            overwrite=overwrite,
        )
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
    typer.echo(out)


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        typer.echo(printable(record.getMessage()), err=True)
