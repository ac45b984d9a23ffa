"""Output arrays that threads fill strip by strip, in memory or in scratch files."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from drengine.model.arrays import Arrays, Mask
from drengine.model.quality import Quality
from drengine.runtime.buffers import empty_cube
from drengine.runtime.spilled import SpilledArray
from drengine.steps.blocks import Flags, Indices, blank_columns, scatter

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
                self.values.put_columns(pixels, block.T)
        else:
            scatter(np.ascontiguousarray(blocks, self.values.dtype), groups, self.values)

    def blank(self, is_blank: Any) -> None:
        """Make these pixels NaN."""
        if not is_blank.any():
            return
        if isinstance(self.values, SpilledArray):
            pixels = np.flatnonzero(is_blank)
            self.values.put_columns(
                pixels, np.broadcast_to(np.nan, (len(pixels), len(self.values)))
            )
        else:
            blank_columns(self.values, is_blank)


def has_spectrum(quality: Flags) -> Mask:
    return quality & (Quality.DEAD | Quality.UNCALIBRATED).value == 0


def finished_cubes(cubes: dict[str, OutputCube], quality: Flags, channels: int) -> Arrays:
    """With the pixel axes of `quality`, and blank where it says that there is no spectrum."""
    arrays = {}
    for name, cube in cubes.items():
        cube.blank(~has_spectrum(quality.ravel()))
        scans = (len(cube.values) // channels,) if name == "scan_spectrum" else ()
        arrays[name] = cube.values.reshape((*scans, channels, *quality.shape))
    return arrays
