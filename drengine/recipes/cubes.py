"""Output arrays that threads fill strip by strip, in memory or in scratch files."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from drengine.model.arrays import Mask
from drengine.runtime.buffers import empty_cube
from drengine.runtime.spilled import SpilledArray
from drengine.steps.blocks import Indices, blank_columns, scatter

_OUTPUT_SHARE = 0.05
"""Of `memory_limit`, for each cube."""


class OutputCube:
    """A (row, pixel) array that is filled strip by strip, in memory if the limit allows."""

    def __init__(self, rows: int, pixels: int, dtype: DTypeLike, memory_limit: int | None) -> None:
        size_bytes = rows * pixels * np.dtype(dtype).itemsize
        fits = memory_limit is None or size_bytes <= _OUTPUT_SHARE * memory_limit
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
