"""`drengine fit`."""

import csv
import sys
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import astuple, fields
from enum import StrEnum
from itertools import compress
from pathlib import Path
from re import sub
from typing import TYPE_CHECKING, Annotated, Any

import typer

from drengine.cli.arguments import Columns, parse_range
from drengine.cli.outputs import Overwrite, check_picture, guarded, save_picture
from drengine.cli.printing import printable
from drengine.model.errors import BadDataError, BadParameterError

if TYPE_CHECKING:
    from drengine.formats import Output
    from drengine.model.dataset import Dataset

_MOST_DRAWN, _LEAST_FOR_A_BAR = 8, 30


class Shape(StrEnum):
    SINC = "sinc"
    SINC_GAUSS = "sinc_gauss"


def fit(
    path: Annotated[str, typer.Argument(metavar="FILE", help="A file of spectra.")],
    centres: Annotated[
        list[float],
        typer.Argument(help="Roughly where each line is, in cm-1 or with --ghz in GHz."),
    ],
    pixel: Annotated[
        list[str] | None,
        typer.Option(
            metavar="Y,X|NAME",
            help="Indices from 0, or a detector's name. Repeatable. Default: every pixel that "
            "has values at the lines.",
        ),
    ] = None,
    shape: Annotated[Shape, typer.Option(help="sinc_gauss is for resolved lines.")] = Shape.SINC,
    degree: Annotated[
        int, typer.Option(min=0, max=10, help="The degree of the continuum's polynomial.")
    ] = 1,
    span: Annotated[
        str | None,
        typer.Option(
            "--range",
            metavar="LOW,HIGH",
            help="The range to fit, in the centres' unit. Default: around the lines.",
        ),
    ] = None,
    ghz: Annotated[bool, typer.Option("--ghz", help="Work in GHz instead of cm-1.")] = False,
    resolution: Annotated[
        float | None,
        typer.Option(help="1 / (2 maximum OPD), in the centres' unit. Default: the file's."),
    ] = None,
    apodization: Annotated[
        str | None,
        typer.Option(
            metavar="WINDOW", help="The window that was applied. Default: the file's, or none."
        ),
    ] = None,
    tie: Annotated[
        list[str] | None,
        typer.Option(metavar="shift,width", help="Give the lines one velocity, or one width."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the fit and its residuals: a .png, .pdf or .svg.")
    ] = None,
    maps: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write maps of area, centre and width.")
    ] = None,
    overwrite: Overwrite = False,
    columns: Columns = None,
) -> None:
    """Fit lines on a continuum. Prints a CSV table, with errors of one standard deviation."""
    import numpy as np

    from drengine import formats
    from drengine.fitting import fit_spectrum, line_maps
    from drengine.model.spectra import checked_spectra, index_of, name_of
    from drengine.steps.spectra.line_fit import Line

    if plot:
        check_picture(plot)
    output = _maps_output(maps, overwrite) if maps else None
    result = checked_spectra(formats.read(path, columns=columns))
    pixel_shape = result["spectrum"].shape[1:]
    wanted = {index_of(result, text): centres for text in pixel or ()}
    options: dict[str, Any] = {"shape": shape.value, "span": span and parse_range(span)}
    options |= {"degree": degree, "ghz": ghz, "resolution": resolution}
    options |= {"apodization": apodization, "tie": ",".join(tie or ())}
    fits, failures, warnings, labels = {}, [], {}, {}
    jobs = (wanted or _lines_held(result, centres, ghz)).items()
    for index, own in _with_progress(jobs):
        place = tuple(map(int, np.unravel_index(index, pixel_shape)))
        label = labels[place] = printable(name_of(result, place, " "))
        try:
            fits[place] = own, fit_spectrum(result, own, place, **options)
            warnings[label] = fits[place][1].warnings
        except (BadDataError, BadParameterError) as error:
            failures.append(error)
            warnings[label] = (f"left out: {error}",)
    unfitted = set(centres).difference(*(own for own, _ in fits.values()))
    if failures and (wanted or unfitted):
        raise failures[0]

    axis, height = "GHz" if ghz else "cm-1", result.units.get("spectrum", "the spectrum's unit")
    units = f"centre and width in {axis}; continuum in {height}; area in their product"
    typer.echo("\n".join(map(printable, [units, *_gathered(warnings)])), err=True)
    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(["pixel", *(field.name for field in fields(Line))])
    for place, (_, found) in fits.items():
        table.writerows([labels[place], *_cells(line)] for line in found.lines)
    if output:
        output.write(line_maps(result, centres, fits, ghz))
    if plot:
        from drengine.look.line_figure import draw_fits

        strongest = max(fits, key=lambda one: max(abs(line.area) for line in fits[one][1].lines))
        places = list(fits)[:_MOST_DRAWN] if wanted else [strongest]
        name = printable(Path(path).name)
        drawn = [(f"{name}, pixel {labels[one]}" if one else name, fits[one][1]) for one in places]
        save_picture(draw_fits(drawn, ghz, result.units.get("spectrum", "")), plot)


def _maps_output(out: str, overwrite: bool) -> "Output":
    """Checked now, and not after every pixel has been fitted."""
    from drengine import formats

    target = formats.output_path(out)
    if not {".fits", ".fit", ".fts", ".sdf", ".npz"} & {
        one.lower() for one in target.suffixes[-2:]
    }:
        raise BadParameterError(f"maps are written as FITS, NDF or .npz, and not as {target.name}")
    if not target.parent.is_dir():
        raise BadParameterError(f"there is no folder {target.parent} for the maps")
    return guarded(out, overwrite)


def _with_progress(jobs: Collection[Any]) -> Iterator[Any]:
    if len(jobs) < _LEAST_FOR_A_BAR or not sys.stderr.isatty():
        yield from jobs
        return
    with typer.progressbar(jobs, label="fitting", file=sys.stderr) as bar:
        yield from bar


def _cells(line: Any) -> list[str]:
    """A centre may be known to more digits than anything else."""
    return [f"{line.centre:.12g}", *(f"{value:.8g}" for value in astuple(line)[1:])]


def _lines_held(result: "Dataset", centres: list[float], ghz: bool) -> dict[int, list[float]]:
    """For each pixel, the centres at which it has values."""
    import numpy as np

    from drengine.model.units import GHZ_PER_WAVENUMBER

    axis = np.ravel(result["wavenumber"]) * (GHZ_PER_WAVENUMBER if ghz else 1)
    channels = np.abs(np.subtract.outer(centres, axis)).argmin(axis=1)
    at_lines = result["spectrum"][channels.clip(0, len(result["spectrum"]) - 1)]
    is_held = np.isfinite(at_lines).reshape(len(centres), -1).T
    is_held |= is_held.any(axis=1, keepdims=True) & ~is_held.any(axis=0)  # To be refused.
    held = {n: list(compress(centres, row)) for n, row in enumerate(is_held) if row.any()}
    return held or {0: centres}


def _gathered(warnings: dict[str, tuple[str, ...]]) -> list[str]:
    """Each kind once, as its first pixel has it."""
    kinds = defaultdict(list)
    for place, own in warnings.items():
        for text in own:
            kind = text if text.startswith("no line") else sub(r"[-+\d.,e ]+", "", text)
            kinds[kind].append((place, text))
    lines = []
    for (place, text), *others in kinds.values():
        more = f" and {len(others)} more" if others else ""
        lines.append(f"warning: pixel {place}{more}: {text}" if place else f"warning: {text}")
    return lines
