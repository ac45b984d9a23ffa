"""Allocation, trigonometry and statistics for lanes, none of which has a library version."""

import math

import numpy as np

from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.lanes import (
    LANES,
    Block,
    Blocks,
    Lanes,
    load,
    maximum,
    minimum,
    rint,
    splat,
    sqrt,
    store,
    where,
)
from drengine.steps.simd.phasors import Phasors, phasors

TINY = 1e-30
"""Keeps a denominator above zero without disturbing it."""


@kernel
def empty_block(rows: int) -> Block:
    """An uninitialised block whose rows each fill exactly one cache line."""
    spare = np.empty((rows + 1) * LANES, np.float32)
    start = -(np.int64(spare.ctypes.data) // 4) % LANES
    return spare[start : start + rows * LANES].reshape(rows, LANES)


@kernel
def empty_blocks(count: int, rows: int) -> Blocks:
    return empty_block(count * rows).reshape(count, rows, LANES)


@kernel
def zero_block(rows: int) -> Block:
    block = empty_block(rows)
    for row in range(rows):
        store(block, row, 0)
    return block


@kernel
def copy_rows(source: Block, target: Block) -> None:
    """Fill `target`. Numba's own assignment of slices copies one number at a time."""
    for row in range(len(target)):
        store(target, row, load(source, row))


@kernel
def copy_block(block: Block) -> Block:
    copy = empty_block(len(block))
    copy_rows(block, copy)
    return copy


@kernel
def wrap(angle: Lanes, period: float) -> Lanes:
    """The equivalent angle that is nearest to zero."""
    return angle - period * rint(angle * (1 / period))


@kernel
def unit_phasor(angle: Lanes) -> Phasors:
    """exp(i angle), from Taylor series of the half angle, good to 3e-7."""
    half = 0.5 * wrap(angle, 2 * math.pi)
    square = half * half
    sine = cosine = splat(1)
    for order in range(12, 0, -2):
        cosine = 1 - cosine * square * (1 / (order * (order - 1)))
        sine = 1 - sine * square * (1 / (order * (order + 1)))
    sine = sine * half
    return phasors(cosine * cosine - sine * sine, 2 * sine * cosine)


@kernel
def argument(value: Phasors) -> Lanes:
    """The angle of a complex number, good to 3e-7; zero for zero."""
    across, up = abs(value.real), abs(value.imag)
    low, high = minimum(across, up), maximum(across, up)
    # Turning back by 45 degrees brings every tangent under 0.42, where the series is short.
    turned = low > (math.sqrt(2) - 1) * high
    tangent = where(turned, low - high, low) / maximum(where(turned, low + high, high), TINY)
    series = splat(0)
    for order in range(13, 0, -2):
        series = 1 / order - series * tangent * tangent
    angle = series * tangent + turned * (math.pi / 4)
    angle = where(up > across, math.pi / 2 - angle, angle)
    angle = where(value.real < 0, math.pi - angle, angle)
    return where(value.imag < 0, -angle, angle)


@kernel
def largest_size(block: Block) -> Lanes:
    """The largest absolute value in each column."""
    largest = splat(0)
    for row in range(len(block)):
        largest = maximum(abs(load(block, row)), largest)
    return largest


@kernel
def median_size(block: Block) -> Lanes:
    """The median absolute value in each column, to 2%, or 1e-12 of the largest if that is more."""
    high = largest_size(block)
    low = high * 1e-12
    for _ in range(10):
        middle = sqrt(low) * sqrt(high)
        below = splat(0)
        for row in range(len(block)):
            below += abs(load(block, row)) < middle
        too_high = below > 0.5 * len(block)
        low, high = where(too_high, low, middle), where(too_high, middle, high)
    return sqrt(low) * sqrt(high)
