"""`drengine reduce`."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from typing import Annotated, Any

import typer

from drengine.cli.arguments import split_words
from drengine.cli.outputs import Overwrite, guarded
from drengine.cli.printing import printable
from drengine.cli.progress import Display
from drengine.model.errors import BadParameterError

_PATIENCE_S = 0.4
_COMPILING = "compiling kernels for this processor, which is done only once"


def reduce(
    words: Annotated[list[str], typer.Argument(metavar="IN... OUT [NAME=VALUE]...")],
    overwrite: Overwrite = False,
) -> None:
    """Reduce a file to spectra, with no daemon.

    Several inputs are the consecutive files of one observation. OUT's extension picks its format.
    Prints the output's path; remarks go to stderr. NAME=VALUE sets a parameter, and `drengine
    parameters` lists them.

    \b
        drengine reduce scan.sdf spectra.fits apodization=hann
    """
    paths, values = split_words(words)
    if len(paths) < 2:
        raise BadParameterError("name the input and then the output, before any NAME=VALUE")
    with Display(_PATIENCE_S) as display:
        display.show("starting")
        remarks, written = _reduce(paths, values, overwrite, display)
    typer.echo("\n".join(map(printable, remarks)), err=True)
    typer.echo(written)


def _reduce(
    paths: list[str], values: dict[str, Any], overwrite: bool, display: Display
) -> tuple[list[str], Path]:
    with _importing():
        from drengine import formats, recipes
        from drengine.model.parameters import Parameters
        from drengine.recipes.context import Context
        from drengine.recipes.head_start import head_start
        from drengine.runtime.compiled import watching_compilation
        from drengine.wire.request import Arguments

    *sources, out = paths
    if len(sources) > 2 and sources[-1] in Parameters.model_fields:
        raise BadParameterError(f"a parameter is written as {sources[-1]}={out}")
    arguments = Arguments("reduce", values)
    overwrite |= arguments.flag("overwrite")
    parameters, output = Parameters.parse(arguments.rest), guarded(out, overwrite)
    remarks: list[str] = []
    context = Context(on_progress=partial(display.show, "reducing"), on_message=remarks.append)
    with watching_compilation(partial(_show_compilation, display, count(1))), head_start():
        display.show("reading")
        parts = formats.read_input(sources, formats.ReadLimits.of_inputs(parameters))
        result = recipes.run(parts, parameters, context, formats.FileReader(on_doubt=context.warn))
    display.show("writing")
    return remarks, output.write(result)


def _show_compilation(display: Display, kernels: Iterator[int]) -> None:
    display.show(f"{_COMPILING}: {(number := next(kernels))}")
    if number == 1 and not sys.stderr.isatty():
        display.say(_COMPILING)


@contextmanager
def _importing() -> Iterator[None]:
    """What libraries make as they load is never garbage, so it is kept from the collector."""
    is_first = "numba" not in sys.modules
    gc.disable()
    try:
        yield
    finally:
        if is_first:
            gc.freeze()
        gc.enable()
