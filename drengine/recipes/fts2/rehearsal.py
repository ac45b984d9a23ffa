"""Made-up reductions, which leave nothing for the first real one to wait for."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from drengine.model.dataset import Dataset
from drengine.model.parameters import Parameters
from drengine.recipes.context import Context
from drengine.recipes.files import CalibrationFiles
from drengine.recipes.fts2.recipe import reduce_fts2
from drengine.runtime.buffers import empty_cube
from drengine.steps.blocks import CUBE_TYPES

_STEP_CM = 0.01


def rehearse_fts2() -> None:
    """Call every kernel of the recipe, for every input type."""
    sweep = _STEP_CM * np.arange(-100, 200, dtype=np.float64)
    runs = [(dtype, "forman", sweep) for dtype in CUBE_TYPES]
    runs += [(np.float32, phase, np.tile(sweep, 3)) for phase in ("forman", "mertz", "magnitude")]
    for dtype, phase, position in runs:
        dataset = _bursts(position, np.array([1, 0]), dtype)
        reduce_fts2(dataset, CalibrationFiles(), Parameters.parse({"phase": phase}), Context())


def stand_in_scan(shape: tuple[int, ...], zpd_sample: int) -> Dataset:
    """A cube whose reduction builds the plans, and takes the memory, that a real one will."""
    position = _STEP_CM * (np.arange(shape[0]) - zpd_sample)
    return _bursts(position, np.ones(shape[1:]), np.float32)


def _bursts(position: NDArray[Any], gains: NDArray[np.generic], dtype: DTypeLike) -> Dataset:
    burst = 2000 + 1000 * np.exp(-100 * position**2) * np.cos(70 * position)
    signal = empty_cube((*burst.shape, *gains.shape), dtype)
    np.multiply.outer(burst.astype(dtype), gains.astype(dtype), out=signal)
    return Dataset({"signal": signal, "position": position})
