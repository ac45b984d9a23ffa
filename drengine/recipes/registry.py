"""Runs the recipe that the parameters name."""

import math
from collections.abc import Callable

from drengine.model.dataset import Dataset
from drengine.model.parameters import Parameters
from drengine.recipes.budget import check_size
from drengine.recipes.context import Context
from drengine.recipes.fts2.recipe import reduce_fts2
from drengine.recipes.fts2.rehearsal import rehearse_fts2, stand_in_scan

_RECIPES = {"fts2": reduce_fts2}


def run(
    dataset: Dataset, parameters: Parameters, context: Context, read: Callable[[str], Dataset]
) -> Dataset:
    """Reduce `dataset`, which is left as it was. `read` opens the files that parameters name."""
    files = {name: read(path) for name, path in parameters.calibration_files().items()}
    return _RECIPES[parameters.recipe](dataset, files, parameters, context)


def warm_up() -> None:
    """Compile every kernel, or load it from disk, so that no request waits for that."""
    rehearse_fts2()


def prewarm(
    shape: tuple[int, ...], zpd_sample: int, parameters: Parameters, context: Context
) -> None:
    """Reduce a made-up scan of this geometry, so that the first real one is as quick as any."""
    check_size("the made-up scan", 4 * math.prod(shape), parameters, context)
    reduce_fts2(stand_in_scan(shape, zpd_sample), {}, parameters, context)
