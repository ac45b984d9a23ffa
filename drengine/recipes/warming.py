"""Runs every recipe on small inputs, so that no request waits for a kernel to compile."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from drengine import simulate
from drengine.model.dataset import Dataset
from drengine.runtime.buffers import empty_cube
from drengine.steps.blocks import CUBE_TYPES

Example = tuple[Dataset | tuple[Dataset, ...], dict[str, Dataset]]
"""An input, and its calibration files."""

_STEP_CM = 0.01


def stand_in_scan(shape: tuple[int, ...], zpd_sample: int) -> Dataset:
    """A cube whose reduction builds the plans, and takes the memory, that a real one will."""
    position = _STEP_CM * (np.arange(shape[0]) - zpd_sample)
    return _bursts(position, np.ones(shape[1:]), np.float32)


def _bursts(position: NDArray[Any], gains: NDArray[np.generic], dtype: DTypeLike) -> Dataset:
    burst = 2000 + 1000 * np.exp(-100 * position**2) * np.cos(70 * position)
    signal = empty_cube((*burst.shape, *gains.shape), dtype)
    np.multiply.outer(burst.astype(dtype), gains.astype(dtype), out=signal)
    return Dataset({"signal": signal, "position": position})


def _fts2_examples() -> Iterator[Example]:
    sweeps = np.tile(_STEP_CM * np.arange(-100, 200, dtype=np.float64), 3)
    for dtype in CUBE_TYPES:
        yield _bursts(sweeps, np.array([1, 0]), dtype), {}
    _, flat, counts, _ = simulate.simulate_raw_observation(shape=(1, 2), scans=2).files
    for dtype in np.int32, np.float64:  # Counts with a bad value among them are read as floats.
        yield (
            (
                flat,
                replace(counts, arrays={**counts.arrays, "signal": counts["signal"].astype(dtype)}),
            ),
            {},
        )
    yield simulate.simulate_laser_scan(duration_s=0.3).dataset, {}


def _calibrated(simulation: Any) -> Iterator[Example]:
    yield simulation.dataset, {"calibration": simulation.calibration}


EXAMPLES: dict[str, Callable[[], Iterator[Example]]] = {
    "fts2": _fts2_examples,
    "gifts": lambda: _calibrated(simulate.simulate_gifts(shape=(1, 2), scans=2, samples=256)),
    "spire": lambda: _calibrated(simulate.simulate_spire("low", (1, 0), scans=2)),
}
