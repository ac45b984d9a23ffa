"""Runs the recipe that the parameters name."""

import math
from collections.abc import Callable
from typing import NamedTuple

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.model.parameters import Parameters
from drengine.model.trace import Tracer
from drengine.recipes.budget import check_size
from drengine.recipes.context import Context
from drengine.recipes.files import CalibrationFiles, Reader
from drengine.recipes.fts2.recipe import reduce_fts2
from drengine.recipes.fts2.rehearsal import rehearse_fts2, stand_in_scan
from drengine.recipes.fts2.tracer import Fts2Tracer
from drengine.recipes.gifts.recipe import reduce_gifts
from drengine.recipes.gifts.rehearsal import rehearse_gifts
from drengine.recipes.gifts.tracer import GiftsTracer
from drengine.recipes.laser.reference import uses_laser
from drengine.recipes.laser.regridding import regrid
from drengine.recipes.laser.rehearsal import rehearse_lasers


class _Recipe(NamedTuple):
    reduce: Callable[[Dataset, CalibrationFiles, Parameters, Context], Dataset]
    tracer: Callable[[Dataset, CalibrationFiles, Parameters, Dataset], Tracer]
    rehearse: Callable[[], None]
    takes_lasers: bool
    """Otherwise such a recording is put on an even grid for it."""


_RECIPES = {
    "fts2": _Recipe(reduce_fts2, Fts2Tracer, rehearse_fts2, takes_lasers=False),
    "gifts": _Recipe(reduce_gifts, GiftsTracer, rehearse_gifts, takes_lasers=True),
}


def run(dataset: Dataset, parameters: Parameters, context: Context, reader: Reader) -> Dataset:
    """Reduce `dataset`, which is left as it was. `reader` opens the files that parameters name."""
    recipe = _RECIPES[parameters.recipe]
    files = CalibrationFiles(parameters.calibration_files(), reader)
    for name, owner in parameters.of_other_recipes().items():
        if getattr(parameters, name) != Parameters.model_fields[name].default:
            context.on_message(f"{name} is ignored: it belongs to recipe={owner}")
    if recipe.takes_lasers or not uses_laser(dataset, parameters):
        return recipe.reduce(dataset, files, parameters, context)
    even = regrid(dataset, parameters, context)
    return even.completed(recipe.reduce(even.dataset, files, even.parameters, context))


def tracer(dataset: Dataset, result: Dataset, reader: Reader) -> Tracer:
    """Shows what happened to single pixels when `result` was made from `dataset`."""
    if result.provenance is None:
        raise BadDataError(f"{result.name} does not record how it was made")
    parameters = Parameters.parse(result.provenance.parameters)
    recipe = _RECIPES[parameters.recipe]
    if not recipe.takes_lasers and uses_laser(dataset, parameters):
        dataset = regrid(dataset, parameters, Context()).dataset
    files = CalibrationFiles(parameters.calibration_files(), reader)
    return recipe.tracer(dataset, files, parameters, result)


def warm_up() -> None:
    """Compile every kernel, or load it from disk, so that no request waits for that."""
    rehearse_lasers()
    for recipe in _RECIPES.values():
        recipe.rehearse()


def prewarm(
    shape: tuple[int, ...], zpd_sample: int, parameters: Parameters, context: Context
) -> None:
    """Reduce a made-up scan of this geometry, so that the first real one is as quick as any."""
    check_size("the made-up scan", 4 * math.prod(shape), parameters, context)
    reduce_fts2(stand_in_scan(shape, zpd_sample), CalibrationFiles(), parameters, context)
