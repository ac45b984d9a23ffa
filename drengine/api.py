"""Reduction from Python, with no daemon."""

import inspect
import logging
import os
import textwrap
from collections.abc import Mapping, Sequence

from numpy.typing import ArrayLike

from drengine import formats, recipes
from drengine.model.dataset import Dataset
from drengine.model.errors import BadParameterError
from drengine.model.parameters import Parameters
from drengine.model.parameters.reference import entries_by_recipe
from drengine.recipes.context import WARNING, Context
from drengine.runtime.plans import PlanCache

_plans = PlanCache()
_log = logging.getLogger("drengine")


Source = Dataset | Mapping[str, ArrayLike] | str | os.PathLike[str]


def reduce(source: Source | Sequence[Source], /, **parameters: object) -> Dataset:
    """Reduce interferograms to spectra in this process, and return them as a `Dataset`.

    `source` is a file, a `Dataset`, or arrays by name such as `{"signal": ..., "position": ...}`. A
    list of them is taken as the consecutive parts of one observation. Nothing is written: pass the
    result to `write`.

    Parameters go by our names or the Java engine's. Plans stay warm from one call to the next, and
    what the recipe has to say is logged to the `drengine` logger.
    """
    checked = Parameters.parse(parameters)
    context = Context(_plans, on_message=_log_message)
    reader = formats.FileReader(on_doubt=context.warn)
    parts = source if isinstance(source, Sequence) and not isinstance(source, str) else [source]
    if paths := [part for part in parts if isinstance(part, str | os.PathLike)]:
        if len(paths) < len(parts):
            raise BadParameterError("the parts of an observation must all be files, or none")
        if checked.live:
            return recipes.run_live(
                [os.fspath(one) for one in paths], checked, context, reader, reader
            )
        inputs = formats.read_input(paths, formats.ReadLimits.of_inputs(checked))
    else:
        inputs = iter([_as_dataset(part) for part in parts])
    return recipes.run(inputs, checked, context, reader)


def _parameters_in_words() -> str:
    lines = []
    for recipe, entries in entries_by_recipe().items():
        heading = f"Parameters of recipe={recipe}" if recipe else "Parameters"
        lines += ["", heading, "-" * len(heading)] if entries else []
        for name, other_names, default, meaning in entries:
            lines.append(f"{name} : " + (f"default {default}" if default else "optional"))
            also = f" Also called {', '.join(other_names)}." if other_names else ""
            lines += [f"    {line}" for line in textwrap.wrap(meaning + also, 84)]
    return "\n".join(lines)


# For `help`, from the one place where the parameters are declared.
reduce.__doc__ = f"{inspect.getdoc(reduce) or ''}\n{_parameters_in_words()}"


def _log_message(text: str) -> None:
    _log.log(logging.WARNING if text.startswith(WARNING) else logging.INFO, text)


def _as_dataset(source: Source) -> Dataset:
    if isinstance(source, Dataset):
        return source
    if not isinstance(source, Mapping):
        raise BadParameterError(
            "give a file, a Dataset or {'signal': ..., 'position': ...}, "
            f"not {type(source).__name__}"
        )
    return Dataset.of(source)
