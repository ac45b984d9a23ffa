"""Fills in missing samples from their neighbours."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.lanes import LANES, Block, any_lane, load, splat

LONGEST_REPAIR = 4
"""A longer run of missing samples holds information that no interpolation brings back."""
_MOST_NEIGHBOURS = 5


@kernel
def repair_block(
    block: Block, position: NDArray[np.float64]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Replace NaN and infinity in place. Return each lane's count of them and its longest run."""
    missing, longest = np.zeros(LANES, np.int64), np.zeros(LANES, np.int64)
    poison = splat(0)
    for row in range(len(block)):
        poison += 0 * load(block, row)
    if not any_lane(poison):
        return missing, longest
    for lane in range(LANES):
        column = block[:, lane]
        bad = np.flatnonzero(~np.isfinite(column))
        missing[lane] = len(bad)
        filled = np.zeros(len(bad))
        start = 0
        for stop in range(1, len(bad) + 1):
            if stop == len(bad) or bad[stop] != bad[stop - 1] + 1:
                _bridge(column, position, bad[start], filled[start:stop])
                longest[lane] = max(longest[lane], stop - start)
                start = stop
        for index in range(len(bad)):
            column[bad[index]] = filled[index]
    return missing, longest


@kernel
def _bridge(
    column: NDArray[Any], position: NDArray[np.float64], first: int, values: NDArray[np.float64]
) -> None:
    """Estimate the samples from `first` on by a polynomial through finite ones on both sides."""
    # A polynomial of high degree follows fringes, but across a long gap it only magnifies noise.
    width = len(values)
    wanted = 1 if width > LONGEST_REPAIR else _MOST_NEIGHBOURS - (width > 2)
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
