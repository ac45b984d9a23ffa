"""`drengine fit`."""

import csv
import sys
from dataclasses import astuple, fields
from enum import StrEnum
from itertools import compress
from typing import Annotated, Any

import typer

from drengine.cli.arguments import parse_range, pixel_index
from drengine.cli.printing import printable


class Shape(StrEnum):
    SINC = "sinc"
    SINC_GAUSS = "sinc_gauss"


def fit(
    path: Annotated[str, typer.Argument(metavar="FILE", help="Unapodized spectra.")],
    centres: Annotated[list[float], typer.Argument(help="Roughly where each line is.")],
    pixel: Annotated[
        list[str] | None,
        typer.Option(metavar="Y,X", help="From 0. Repeatable. Default: all that hold a line."),
    ] = None,
    shape: Annotated[Shape, typer.Option(help="sinc_gauss is for resolved lines.")] = Shape.SINC,
    degree: Annotated[int, typer.Option(min=0, max=10, help="Of the continuum.")] = 1,
    span: Annotated[
        str | None, typer.Option("--range", metavar="LOW,HIGH", help="Default: about the lines.")
    ] = None,
    ghz: Annotated[bool, typer.Option("--ghz", help="Work in GHz instead of cm-1.")] = False,
) -> None:
    """Fit lines on a continuum. Prints a CSV table, with errors of one standard deviation."""
    import numpy as np

    from drengine import formats
    from drengine.fitting import fit_lines
    from drengine.model.units import GHZ_PER_WAVENUMBER

    result = formats.read(path)
    pixel_shape, wavenumber = result["spectrum"].shape[1:], result["wavenumber"]
    wanted = {pixel_index(text, pixel_shape): centres for text in pixel or ()}
    if not wanted:
        channels = np.searchsorted(wavenumber, np.divide(centres, GHZ_PER_WAVENUMBER if ghz else 1))
        at_lines = result["spectrum"][channels.clip(0, len(wavenumber) - 1)]
        is_held = np.isfinite(at_lines).reshape(len(centres), -1).T
        is_held |= is_held.any(axis=1, keepdims=True) & ~is_held.any(axis=0)  # To be refused.
        held = {n: list(compress(centres, row)) for n, row in enumerate(is_held) if row.any()}
        wanted = held or {0: centres}
    options: dict[str, Any] = {"shape": shape.value, "span": span and parse_range(span)}
    rows = []
    for index, own_centres in wanted.items():
        place = tuple(map(int, np.unravel_index(index, pixel_shape)))
        lines = fit_lines(result, own_centres, place, degree=degree, ghz=ghz, **options)
        rows += [(" ".join(map(str, place)), line) for line in lines]
    axis, height = "GHz" if ghz else "cm-1", result.units.get("spectrum", "the spectrum's unit")
    units = f"centre and width in {axis}; continuum in {height}; area in their product"
    typer.echo(printable(units), err=True)
    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(["pixel", *(field.name for field in fields(rows[0][1]))])
    table.writerows([place, *(f"{value:.8g}" for value in astuple(line))] for place, line in rows)
