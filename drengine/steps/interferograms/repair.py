"""Fills in missing samples from their neighbours."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.model.quality import Quality
from drengine.steps.blocks import Flags, add_flags
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.functions import empty_block
from drengine.steps.simd.lanes import LANES, Block, Blocks, load, maximum, splat, store

_DEAD, _REPAIRED, _GAP = int(Quality.DEAD), int(Quality.REPAIRED), int(Quality.GAP)
_LONGEST_REPAIR = 4
"""A longer run of missing samples holds information that no interpolation brings back."""
_MOST_NEIGHBOURS = 5


@kernel
def repair_blocks(blocks: Blocks, position: NDArray[np.float64], flags: Flags) -> None:
    """Adds to the (block, lane) `flags`."""
    for index in range(len(blocks)):
        add_flags(_repair_lanes(blocks[index], position), flags[index])


def repair_block(block: Block, position: NDArray[np.float64]) -> None:
    repair_blocks(block[None], position, np.zeros((1, LANES), np.uint16))


@kernel
def _repair_lanes(block: Block, position: NDArray[np.float64]) -> Flags:
    """Replace NaN and infinity in place. A lane that is flat or mostly missing is flagged dead."""
    state = empty_block(2)
    poison = swing = splat(0)
    for row in range(len(block)):
        poison += 0 * load(block, row)
        swing = maximum(abs(load(block, row)), swing)
    store(state, 0, poison)
    store(state, 1, swing)
    flags = np.zeros(LANES, np.uint16)
    for lane in range(LANES):
        if state[1, lane] == 0:
            flags[lane] = _DEAD
            block[:, lane] = 0
        elif state[0, lane] != 0:
            flags[lane] = _repair_column(block[:, lane], position)
    return flags


@kernel
def _repair_column(column: NDArray[np.float32], position: NDArray[np.float64]) -> int:
    bad, count = np.empty(len(column), np.int64), 0
    for row in range(len(column)):
        bad[count], count = row, count + (not np.isfinite(column[row]))
    bad = bad[:count]
    if 2 * len(bad) > len(column):
        column[:] = 0
        return _DEAD
    filled, start, flags = np.zeros(len(bad)), 0, _REPAIRED
    for stop in range(1, len(bad) + 1):
        if stop == len(bad) or bad[stop] != bad[stop - 1] + 1:
            _bridge(column, position, bad[start], filled[start:stop])
            flags |= _GAP * (stop - start > _LONGEST_REPAIR)
            start = stop
    for index in range(len(bad)):
        column[bad[index]] = filled[index]
    return flags


@kernel
def _bridge(
    column: NDArray[Any], position: NDArray[np.float64], first: int, values: NDArray[np.float64]
) -> None:
    """Estimate the samples from `first` on by a polynomial through finite ones on both sides."""
    # A polynomial of high degree follows fringes, but across a long gap it only magnifies noise.
    width = len(values)
    wanted = 1 if width > _LONGEST_REPAIR else _MOST_NEIGHBOURS - (width > 2)
    nodes, count = np.empty(2 * _MOST_NEIGHBOURS, np.int64), 0
    left, right = first - 1, first + width
    while count < 2 * wanted:
        while left >= 0 and not np.isfinite(column[left]):
            left -= 1
        while right < len(column) and not np.isfinite(column[right]):
            right += 1
        if left < 0 or right >= len(column):
            break
        nodes[count], nodes[count + 1] = left, right
        left, right, count = left - 1, right + 1, count + 2
    if count == 0:
        values[:] = column[left] if left >= 0 else column[right] if right < len(column) else 0
        return
    for offset in range(width):
        at, total = position[first + offset], 0.0
        for node in nodes[:count]:
            above = below = 1.0
            for other in nodes[:count]:
                if other != node:
                    above *= at - position[other]
                    below *= position[node] - position[other]
            total += column[node] * above / below
        values[offset] = total
