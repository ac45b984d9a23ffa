"""Runs the recipe that the parameters name."""

import importlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.parameters import Parameters
from drengine.model.trace import Tracer
from drengine.recipes.budget import check_size, frugal
from drengine.recipes.calibration_files import CalibrationFiles, Reader
from drengine.recipes.context import Context
from drengine.recipes.fts2.field import Field, needs_combining
from drengine.recipes.fts2.recipe import FTS2
from drengine.recipes.gifts.recipe import GIFTS
from drengine.recipes.head_start import head_start
from drengine.recipes.live import Source, reduce_live
from drengine.recipes.runner import Runner
from drengine.recipes.spire.recipe import SPIRE
from drengine.recipes.tracing import open_tracer
from drengine.recipes.warming import EXAMPLES, stand_in_scan
from drengine.runtime.plans import PlanCache
from drengine.runtime.threads import blas_on_one_thread

RECIPES = {recipe.name: recipe for recipe in (FTS2, GIFTS, SPIRE)}
_NEEDING_A_HEADER = (
    *("keep", "product", "projection", "flux_calibration", "calibrator_flux"),
    *("extinction", "velocity_frame", "polarity", "live"),
)
_LATE_IMPORTS = ("scipy.interpolate", "scipy.optimize", "scipy.signal", "scipy.spatial")
"""SciPy loads these when they are first used, which spares a small reduction a second."""

Inputs = Dataset | Iterable[Dataset]
"""Several are the files of one observation. Those of an iterator are freed once they are joined."""


def run(inputs: Inputs, parameters: Parameters, context: Context, reader: Reader) -> Dataset:
    """Reduce `inputs`, which are left as they were. `reader` opens the files that are named."""
    own = RECIPES[parameters.recipe].parameters
    for name, field in Parameters.model_fields.items():
        if name not in own and getattr(parameters, name) != field.default:
            for owner in [one for one in RECIPES if name in RECIPES[one].parameters][:1]:
                context.warn(f"{name} is ignored: it belongs to recipe={owner}")
    with frugal(context, parameters.memory_limit), blas_on_one_thread():
        files = _named_files(parameters, reader)
        recipe, parts = RECIPES[parameters.recipe], _listed(inputs)
        for doubt in [one for part in parts for one in part.doubts]:
            context.warn(doubt)
        if parameters.live:
            sources = [Source(part, partial(_as_it_is, part)) for part in parts]
            return reduce_live(sources, parameters, files, replace(context, plans=PlanCache()))
        if recipe.combined and needs_combining(parts, parameters, context):
            return Runner(recipe, Field(parts, files, parameters, context)).combine()
        return _runner(parts, files, parameters, context).reduce()


def run_live(
    names: Sequence[str], parameters: Parameters, context: Context, inputs: Reader, reader: Reader
) -> Dataset:
    """For `live=true`. Only the files that `context` has not yet seen are read, by `inputs`."""
    limit = parameters.memory_limit
    sources = [Source(inputs.identify(name), partial(inputs.read, name, limit)) for name in names]
    with frugal(context, limit), blas_on_one_thread():
        return reduce_live(sources, parameters, _named_files(parameters, reader), context)


def _named_files(parameters: Parameters, reader: Reader) -> CalibrationFiles:
    return CalibrationFiles(parameters.calibration_files(), reader, parameters.memory_limit)


def _as_it_is(part: Dataset) -> Dataset:
    return part


def tracer(inputs: Inputs, result: Dataset, reader: Reader) -> Tracer:
    """Shows what happened to single pixels when `result` was made from `inputs`."""
    if result.provenance is None:
        raise BadDataError(f"{result.name} does not record how it was made")
    parameters = Parameters.parse(result.provenance.parameters)
    if "sky_grid" in result:
        raise BadDataError(
            "a pixel of a map mixes detectors; reduce with projection=none to see them"
        )
    if parameters.live:
        raise BadDataError("the observation has not ended")
    if "subarray" in result or parameters.product != "spectra":
        raise BadDataError("reduce one subarray to spectra to see its bolometers")
    files = _named_files(parameters, reader)
    return open_tracer(_runner(_listed(inputs), files, parameters, Context(), True), result)


def warm_up() -> None:
    """Compile every kernel, or load it from disk, so that no request waits for that."""
    with head_start():
        _run_examples()
    for name in _LATE_IMPORTS:
        importlib.import_module(name)


def _run_examples() -> None:
    for name in RECIPES:
        for dataset, calibration in EXAMPLES[name]():
            files, context = CalibrationFiles.holding(calibration), Context()
            usual = open_runner(
                dataset,
                files,
                Parameters.parse({"recipe": name, **dict.fromkeys(calibration, "held")}),
                context,
            )
            usual.reduce()
            for variant in (
                one for stage in usual.run.stages if stage.ran for one in stage.variants
            ):
                open_runner(dataset, files, usual.run.given.updated(variant), context).reduce()


def prewarm(
    shape: tuple[int, ...], zpd_sample: int, parameters: Parameters, context: Context
) -> None:
    """Reduce a made-up scan of this geometry, so that the first real one is as quick as any."""
    check_size("the made-up scan", 4 * math.prod(shape), parameters, context)
    plain = parameters.updated({"recipe": "fts2", **dict.fromkeys(_NEEDING_A_HEADER)})
    open_runner(stand_in_scan(shape, zpd_sample), CalibrationFiles(), plain, context).reduce()


def open_runner(
    inputs: Inputs, files: CalibrationFiles, parameters: Parameters, context: Context
) -> Runner:
    return _runner(_listed(inputs), files, parameters, context)


def _runner(
    parts: list[Dataset],
    files: CalibrationFiles,
    parameters: Parameters,
    context: Context,
    is_traced: bool = False,
) -> Runner:
    recipe, files = RECIPES[parameters.recipe], files.for_input(parts[0])
    return Runner(recipe, recipe.state(parts, files, parameters, context, is_traced))


def _listed(inputs: Inputs) -> list[Dataset]:
    if not (parts := [inputs] if isinstance(inputs, Dataset) else [*inputs]):
        raise BadParameterError("no input is named")
    return parts
