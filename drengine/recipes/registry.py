"""Runs the recipe that the parameters name."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.model.parameters import Parameters
from drengine.model.trace import Tracer
from drengine.recipes.budget import check_size
from drengine.recipes.context import Context
from drengine.recipes.fts2.recipe import reduce_fts2
from drengine.recipes.fts2.rehearsal import rehearse_fts2, stand_in_scan
from drengine.recipes.fts2.tracer import Fts2Tracer
from drengine.recipes.laser.reference import uses_laser
from drengine.recipes.laser.regridding import regrid
from drengine.recipes.laser.rehearsal import rehearse_lasers

Files = Mapping[str, Dataset]
Reader = Callable[[str], Dataset]


class _Recipe(NamedTuple):
    reduce: Callable[[Dataset, Files, Parameters, Context], Dataset]
    tracer: Callable[[Dataset, Files, Parameters, Dataset], Tracer]


_RECIPES = {"fts2": _Recipe(reduce_fts2, Fts2Tracer)}


def run(dataset: Dataset, parameters: Parameters, context: Context, read: Reader) -> Dataset:
    """Reduce `dataset`, which is left as it was. `read` opens the files that parameters name."""
    files = _calibration_files(parameters, read)
    reduce = _RECIPES[parameters.recipe].reduce
    if not uses_laser(dataset, parameters):
        return reduce(dataset, files, parameters, context)
    regridded = regrid(dataset, parameters, context)
    return regridded.completed(reduce(regridded.dataset, files, regridded.parameters, context))


def tracer(dataset: Dataset, result: Dataset, read: Reader) -> Tracer:
    """Shows what happened to single pixels when `result` was made from `dataset`."""
    if result.provenance is None:
        raise BadDataError(f"{result.name} does not record how it was made")
    parameters = Parameters.parse(result.provenance.parameters)
    files = _calibration_files(parameters, read)
    if uses_laser(dataset, parameters):
        dataset = regrid(dataset, parameters, Context()).dataset
    return _RECIPES[parameters.recipe].tracer(dataset, files, parameters, result)


def _calibration_files(parameters: Parameters, read: Reader) -> Files:
    return {name: read(path) for name, path in parameters.calibration_files().items()}


def warm_up() -> None:
    """Compile every kernel, or load it from disk, so that no request waits for that."""
    rehearse_fts2()
    rehearse_lasers()


def prewarm(
    shape: tuple[int, ...], zpd_sample: int, parameters: Parameters, context: Context
) -> None:
    """Reduce a made-up scan of this geometry, so that the first real one is as quick as any."""
    check_size("the made-up scan", 4 * math.prod(shape), parameters, context)
    reduce_fts2(stand_in_scan(shape, zpd_sample), {}, parameters, context)
