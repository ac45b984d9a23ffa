"""`drengine reduce`."""

from contextlib import suppress
from typing import Annotated

import typer

from drengine.cli.arguments import split_words
from drengine.cli.printing import printable
from drengine.model.errors import BadParameterError, DrengineError


def reduce(
    words: Annotated[list[str], typer.Argument(metavar="IN... OUT [NAME=VALUE]...")],
) -> None:
    """Reduce a file to spectra, with no daemon.

    Several inputs are the consecutive files of one observation. OUT's extension picks its format.
    Prints the output's path; remarks go to stderr. `drengine parameters` lists the names.
    """
    from drengine import formats, recipes
    from drengine.model.parameters import Parameters
    from drengine.recipes.context import Context

    paths, values = split_words(words)
    if len(paths) < 2:
        raise BadParameterError("name the input and then the output, before any NAME=VALUE")
    *sources, out = paths
    parameters = Parameters.parse(values)
    _spare_raw_data(out, parameters.memory_limit)
    dataset = formats.read_input(sources, formats.ReadLimits(parameters.memory_limit))
    remarks: list[str] = []
    result = recipes.run(
        dataset, parameters, Context(on_message=remarks.append), formats.FileReader()
    )
    written = formats.write(result, out)
    typer.echo("\n".join(map(printable, remarks)), err=True)
    typer.echo(written)


def _spare_raw_data(out: str, memory_limit: int | None) -> None:
    """A wildcard with no output after it would make the last raw file the output."""
    from drengine import formats

    target, is_raw = formats.output_path(out), False
    with suppress(DrengineError):
        earlier = formats.read_input([target], formats.ReadLimits(memory_limit))
        is_raw = formats.is_irreplaceable(earlier)
    if is_raw:
        raise BadParameterError(
            f"{target} holds interferograms or calibration, and writing there would overwrite the "
            "input of a reduction; the output comes after the inputs"
        )
