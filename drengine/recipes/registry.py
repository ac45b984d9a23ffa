"""Runs the recipe that the parameters name."""

import math
from collections.abc import Callable
from typing import NamedTuple

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.model.parameters import Parameters
from drengine.model.trace import Tracer
from drengine.recipes.budget import check_size
from drengine.recipes.clocks import on_one_clock
from drengine.recipes.context import Context
from drengine.recipes.files import CalibrationFiles, Reader
from drengine.recipes.fts2.recipe import reduce_fts2
from drengine.recipes.fts2.rehearsal import rehearse_fts2, stand_in_scan
from drengine.recipes.fts2.timelines import mend_timelines
from drengine.recipes.fts2.tracer import Fts2Tracer
from drengine.recipes.gifts.recipe import reduce_gifts
from drengine.recipes.gifts.rehearsal import rehearse_gifts
from drengine.recipes.gifts.tracer import GiftsTracer
from drengine.recipes.laser.reference import uses_laser
from drengine.recipes.laser.regridding import regrid
from drengine.recipes.laser.rehearsal import rehearse_lasers
from drengine.recipes.prepared import Prepared
from drengine.recipes.spire.recipe import reduce_spire
from drengine.recipes.spire.rehearsal import rehearse_spire
from drengine.recipes.spire.tracer import SpireTracer

Preparation = Callable[[Dataset, CalibrationFiles, Parameters, Context], Prepared | None]


class _Recipe(NamedTuple):
    reduce: Callable[[Dataset, CalibrationFiles, Parameters, Context], Dataset]
    tracer: Callable[[Dataset, CalibrationFiles, Parameters, Dataset], Tracer]
    preparations: tuple[Preparation, ...] = ()
    """Each may give the recipe a new input."""
    unused: tuple[str, ...] = ()
    """The shared parameters that mean nothing to it."""


def _from_lasers(
    dataset: Dataset, files: CalibrationFiles, parameters: Parameters, context: Context
) -> Prepared | None:
    return regrid(dataset, parameters, context) if uses_laser(dataset, parameters) else None


_FOR_FTS2 = (
    *("pcf_half_length", "ss_length", "phase_degree", "weight_limit", "phase_low", "phase_high"),
    *("scale", "absolute", "keep_opd", "zpd_map", "filter_profile", "transmission", "airmass"),
)
_NOT_FOR_GIFTS = (*_FOR_FTS2, "phase", "sides", "wavelet_deglitch", "repair_clipping")
_RECIPES = {
    "fts2": _Recipe(reduce_fts2, Fts2Tracer, (on_one_clock, mend_timelines, _from_lasers)),
    "gifts": _Recipe(reduce_gifts, GiftsTracer, (on_one_clock,), unused=_NOT_FOR_GIFTS),
    "spire": _Recipe(reduce_spire, SpireTracer, unused=(*_FOR_FTS2, "ds_length")),
}


def run(dataset: Dataset, parameters: Parameters, context: Context, reader: Reader) -> Dataset:
    """Reduce `dataset`, which is left as it was. `reader` opens the files that parameters name."""
    files = CalibrationFiles(parameters.calibration_files(), reader)
    owners = dict.fromkeys(_RECIPES[parameters.recipe].unused, "fts2")
    for name, owner in (owners | parameters.of_other_recipes()).items():
        if getattr(parameters, name) != Parameters.model_fields[name].default:
            context.warn(f"{name} is ignored: it belongs to recipe={owner}")
    dataset, parameters, stages = _prepare(dataset, files, parameters, context)
    product = _RECIPES[parameters.recipe].reduce(dataset, files, parameters, context)
    for stage in reversed(stages):
        product = stage.completed(product)
    return product


def tracer(dataset: Dataset, result: Dataset, reader: Reader) -> Tracer:
    """Shows what happened to single pixels when `result` was made from `dataset`."""
    if result.provenance is None:
        raise BadDataError(f"{result.name} does not record how it was made")
    parameters = Parameters.parse(result.provenance.parameters)
    files = CalibrationFiles(parameters.calibration_files(), reader)
    dataset, parameters, _ = _prepare(dataset, files, parameters, Context())
    return _RECIPES[parameters.recipe].tracer(dataset, files, parameters, result)


def _prepare(
    dataset: Dataset, files: CalibrationFiles, parameters: Parameters, context: Context
) -> tuple[Dataset, Parameters, list[Prepared]]:
    stages = []
    for prepare in _RECIPES[parameters.recipe].preparations:
        if stage := prepare(dataset, files, parameters, context):
            dataset, parameters = stage.dataset, stage.parameters
            stages.append(stage)
    return dataset, parameters, stages


def warm_up() -> None:
    """Compile every kernel, or load it from disk, so that no request waits for that."""
    rehearse_fts2()
    rehearse_lasers()
    rehearse_gifts()
    rehearse_spire()


def prewarm(
    shape: tuple[int, ...], zpd_sample: int, parameters: Parameters, context: Context
) -> None:
    """Reduce a made-up scan of this geometry, so that the first real one is as quick as any."""
    check_size("the made-up scan", 4 * math.prod(shape), parameters, context)
    reduce_fts2(stand_in_scan(shape, zpd_sample), CalibrationFiles(), parameters, context)
