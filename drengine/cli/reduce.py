"""`drengine reduce`."""

import logging
import sys
from typing import Annotated

import typer

from drengine.cli.arguments import split_words
from drengine.cli.outputs import spare_raw_data
from drengine.cli.printing import printable
from drengine.model.errors import BadParameterError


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
    if len(sources) > 2 and sources[-1] in Parameters.model_fields:
        raise BadParameterError(f"a parameter is written as {sources[-1]}={out}")
    parameters = Parameters.parse(values)
    spare_raw_data(out, parameters.memory_limit)
    _announce_compilation()
    parts = formats.read_input(sources, formats.ReadLimits(parameters.memory_limit))
    remarks: list[str] = []
    result = recipes.run(
        parts, parameters, Context(on_message=remarks.append), formats.FileReader()
    )
    written = formats.write(result, out)
    typer.echo("\n".join(map(printable, remarks)), err=True)
    typer.echo(written)


def _announce_compilation() -> None:
    """A first run is silent for so long that a person would take it for a hang."""
    if sys.stderr.isatty():
        logger = logging.getLogger("drengine.runtime.compiled")
        logger.addHandler(logging.StreamHandler())
        logger.setLevel(logging.INFO)
