"""Shares a job's memory between its outputs and its threads."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from drengine.model.errors import TooLargeError
from drengine.model.parameters import Parameters
from drengine.model.spilled import SpilledArray
from drengine.steps.blocks import Indices, blank_columns, group_pixels, scatter
from drengine.steps.threads import usable_cores

_WIDEST_STRIP = 4
"""Blocks. Wider strips gather no faster, and share out less evenly."""
_LEAST_STRIPS_PER_THREAD = 4
_USUAL_STRIP_BYTES = 48 << 20
_WORKING_SHARE = 0.6
_OUTPUT_SHARE = 0.05
"""For each output cube. With the input's share, which readers keep to, these make the whole."""


@dataclass(frozen=True)
class Workload:
    """Pixels as strips, each of a few groups that make one block, and the threads to give them."""

    strips: list[Indices]
    threads: int


def share_out(
    pixels: Indices, block_bytes: int, fixed_bytes: int, parameters: Parameters
) -> Workload:
    """`block_bytes` is the most that one block needs at once, and `fixed_bytes` what plans hold."""
    groups, cores = group_pixels(pixels), len(usable_cores())
    threads = min(parameters.threads or cores, cores)
    blocks_at_once = threads * max(_USUAL_STRIP_BYTES // block_bytes, 1)
    if limit := parameters.memory_limit:
        affordable = int(_WORKING_SHARE * limit - fixed_bytes) // block_bytes
        if affordable < 1:
            least_mb = (block_bytes + fixed_bytes) / _WORKING_SHARE / 1e6
            raise TooLargeError(
                f"memory_limit is {limit / 1e6:g} MB, but even 16 pixels of these scans need "
                f"{np.ceil(least_mb):g} MB"
            )
        threads, blocks_at_once = min(threads, affordable), min(blocks_at_once, affordable)
    even_width = max(len(groups) // (_LEAST_STRIPS_PER_THREAD * threads), 1)
    width = min(_WIDEST_STRIP, blocks_at_once // threads, even_width)
    return Workload([groups[at : at + width] for at in range(0, len(groups), width)], threads)


class OutputCube:
    """A (row, pixel) array that is filled strip by strip, in memory if the limit allows."""

    def __init__(self, rows: int, pixels: int, dtype: DTypeLike, memory_limit: int | None) -> None:
        size_bytes = rows * pixels * np.dtype(dtype).itemsize
        fits = memory_limit is None or size_bytes <= _OUTPUT_SHARE * memory_limit
        self.values: Any = (
            np.empty((rows, pixels), dtype) if fits else SpilledArray(rows, pixels, dtype)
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
