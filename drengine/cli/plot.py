"""`drengine plot`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from drengine.cli.arguments import Columns, parse_range
from drengine.cli.outputs import check_picture, save_picture
from drengine.cli.printing import printable
from drengine.model.errors import NotFoundError

if TYPE_CHECKING:
    from drengine.model.dataset import Dataset


def plot(
    path: Annotated[
        str, typer.Argument(metavar="FILE", help="Spectra, or interferograms to reduce first.")
    ],
    out: Annotated[
        Path | None, typer.Argument(help="A .png, .pdf or .svg. Default: FILE's name as .png.")
    ] = None,
    pixel: Annotated[
        list[str] | None,
        typer.Option(
            metavar="Y,X|NAME",
            help="Indices from 0, or a detector's name. Repeat it to overlay. Default: the "
            "brightest.",
        ),
    ] = None,
    ghz: Annotated[bool, typer.Option("--ghz", help="Show GHz instead of cm-1.")] = False,
    span: Annotated[
        str | None,
        typer.Option(
            "--range",
            metavar="LOW,HIGH",
            help="The range to show, in cm-1 or GHz. Default: the band.",
        ),
    ] = None,
    source: Annotated[
        list[str] | None,
        typer.Option("--input", metavar="FILE", help="FILE's input, if it has moved. Repeatable."),
    ] = None,
    columns: Columns = None,
) -> None:
    """Draw maps, and a pixel's interferogram, phase and spectrum.

    Prints the picture's path.
    """
    from drengine import api, formats, recipes
    from drengine.look.figure import draw
    from drengine.look.map_figure import draw_maps, map_names
    from drengine.look.subject import Subject
    from drengine.model.spectra import index_of, recorded

    file = formats.input_path(path)
    out = out or file.with_suffix(".png")
    check_picture(out)
    given = formats.read(file, columns=columns)
    if map_names(given):
        save_picture(draw_maps(given, printable(file.name)), out)
        typer.echo(out)
        return
    result = given if "spectrum" in given else api.reduce(given)

    def open_input() -> "recipes.Inputs":
        if result is not given:
            return given
        chosen = recorded(result).get("columns")
        limits = formats.ReadLimits(columns=str(chosen) if chosen else None)
        return formats.read_input(source or _recorded_inputs(result), limits)

    subject = Subject(result, lambda: recipes.tracer(open_input(), result, formats.FileReader()))
    pixels = [index_of(result, text) for text in pixel or ()]
    title = printable(file.name + (f": {result.title}" if result.title else ""))
    edges = parse_range(span) if span else ()
    has_input = bool(result.provenance or source)  # Another program's spectrum has none to miss.
    save_picture(draw(subject, pixels or subject.first_pixels, title, ghz, edges, has_input), out)
    typer.echo(out)


def _recorded_inputs(result: "Dataset") -> list[Path]:
    """Where they were, or beside the result."""
    if not (result.provenance and result.provenance.input and result.history):
        raise NotFoundError("the file does not name its input; name it with --input")
    paths = []
    for name in result.provenance.input.split(", "):
        places = Path(name), Path(result.source).with_name(Path(name).name or "_")
        path = next((place for place in places if place.is_file()), None)
        if path is None:
            raise NotFoundError(f"the input {name} is not there; name it with --input")
        # The history's dates are cut to whole seconds.
        if path.stat().st_mtime > result.history[-1].date.timestamp() + 1:
            raise NotFoundError(f"{path} is newer than the spectra; if it is right, use --input")
        paths.append(path)
    return paths
