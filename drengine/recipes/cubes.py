"""Arrays that are filled and read in pieces, in memory or in scratch files."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from drengine.model.arrays import Mask
from drengine.recipes.budget import Budget
from drengine.runtime.buffers import empty_cube
from drengine.runtime.spilled import SLAB_BYTES, SpilledArray, consecutive_runs
from drengine.steps.blocks import Indices, blank_columns, scatter


class OutputCube:
    """A (row, pixel) array that is filled piece by piece, in memory if the limit allows."""

    def __init__(
        self, rows: int, pixels: int, dtype: DTypeLike, budget: Budget, lasts: bool = False
    ) -> None:
        """One that `lasts` beyond the job would be in no later job's budget, so it is spilled."""
        size_bytes = rows * pixels * np.dtype(dtype).itemsize
        fits = not budget.limit_bytes if lasts else budget.admits_cube(size_bytes)
        self.values: Any = (
            empty_cube((rows, pixels), dtype) if fits else SpilledArray(rows, pixels, dtype)
        )

    def store(self, groups: Indices, blocks: Any) -> None:
        if isinstance(self.values, SpilledArray):
            for pixels, block in zip(groups, blocks, strict=True):
                self.put_columns(pixels, block)
        else:
            scatter(np.ascontiguousarray(blocks, self.values.dtype), groups, self.values)

    def put_columns(self, pixels: Indices, columns: Any) -> None:
        if isinstance(self.values, SpilledArray):
            self.values.put_columns(pixels, columns.T)
        else:
            self.values[:, pixels] = columns

    def put_rows(self, rows: Indices, values: NDArray[Any]) -> None:
        if not isinstance(self.values, SpilledArray):
            self.values[rows] = values
            return
        for run in consecutive_runs(rows):
            self.values.put_rows(int(rows[run.start]), values[run])

    def get_columns(self, pixels: Indices) -> Any:
        is_spilled = isinstance(self.values, SpilledArray)
        return self.values.get_columns(pixels) if is_spilled else self.values[:, pixels]

    def blank(self, is_blank: Mask) -> None:
        """Make these pixels NaN."""
        if not len(pixels := np.flatnonzero(is_blank)):
            return
        if isinstance(self.values, SpilledArray):
            self.put_columns(pixels, np.broadcast_to(np.nan, (len(self.values), len(pixels))))
        else:
            blank_columns(self.values, is_blank)


def take_channels(cube: Any, channels: Indices) -> NDArray[Any]:
    """`cube[channels]`, for a cube that may be in a scratch file."""
    if not isinstance(cube, SpilledArray):
        return np.asarray(cube[channels])
    taken, rows = np.empty((len(channels), *cube.shape[1:]), cube.dtype), cube.rows // len(cube)
    for run in consecutive_runs(channels):
        first, stop = channels[run.start], channels[run.stop - 1] + 1
        taken[run] = cube.get_rows(first * rows, stop * rows).reshape(taken[run].shape)
    return taken


def channel_slabs(shape: tuple[int, ...]) -> Iterator[Indices]:
    """The channels of a cube, a few at a time."""
    count = max(SLAB_BYTES // (4 * math.prod(shape[1:])), 1)
    for first in range(0, shape[0], count):
        yield np.arange(first, min(first + count, shape[0]))
