"""Reads and reduces, with plans that stay warm for as long as the process lives."""

from collections.abc import Callable
from pathlib import Path

from drengine import formats, recipes
from drengine.model.dataset import Dataset
from drengine.model.parameters import Parameters
from drengine.recipes.context import Context
from drengine.runtime.plans import PlanCache

plans = PlanCache()


def reduce_inputs(
    inputs: tuple[Path, ...], parameters: Parameters, checkpoint: Callable[[], None]
) -> tuple[Dataset, tuple[str, ...]]:
    """The spectra, and what the recipe had to say."""
    remarks: list[str] = []
    context = Context(plans, lambda fraction: checkpoint(), remarks.append)
    parts = formats.read_input(inputs, formats.ReadLimits.of_inputs(parameters))
    reader = formats.FileReader(on_doubt=context.warn)
    return recipes.run(parts, parameters, context, reader), tuple(remarks)
