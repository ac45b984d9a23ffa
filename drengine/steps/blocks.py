"""Moves pixels between frame-major cubes and the blocks that kernels work on."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drengine.model.errors import BadDataError
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.frames import copy_lanes, load_less, prefetch
from drengine.steps.simd.functions import empty_blocks
from drengine.steps.simd.lanes import LANES, Blocks, store

Cube: TypeAlias = NDArray[Any]
"""(sample, pixel), C-ordered and read-only, of one of `CUBE_TYPES`."""
Indices: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.uint16]
"""`Quality` bits for each lane."""

CUBE_TYPES = (np.float32, np.float64, np.int16, np.uint16, np.int32)
_LEVEL_PROBES = 9
_ROWS_AHEAD, _ROWS_BETWEEN_CHECKS = 8, 32


def as_cube(signal: ArrayLike) -> Cube:
    """View (sample, ...) values as a cube, copying only types that no kernel is compiled for."""
    values = np.asarray(signal)
    dtype = values.dtype.newbyteorder("=")
    if dtype not in CUBE_TYPES:
        dtype = np.dtype(np.float32 if dtype.itemsize <= 2 else np.float64)
    cube = np.require(values, dtype, ["C", "ALIGNED"]).reshape(len(values), -1)
    cube.flags.writeable = False
    return cube


def find_live(slabs: Iterable[Cube], pixels: int) -> Indices:
    """The pixels that have two different finite samples, in a cube that may come in parts."""
    low, high = np.full(pixels, np.inf), np.full(pixels, -np.inf)
    any(_widen_ranges(slab, low, high) for slab in slabs)
    return np.flatnonzero(high > low)


@kernel
def _widen_ranges(cube: Cube, low: NDArray[np.float64], high: NDArray[np.float64]) -> bool:
    """Take in each pixel's finite samples. Stop, with True, once every pixel has varied."""
    for row in range(len(cube)):
        frame = cube[row]
        for pixel in range(len(frame)):
            value: Any = np.float64(frame[pixel])
            value = value if abs(value) < np.inf else np.nan
            low[pixel] = value if value < low[pixel] else low[pixel]
            high[pixel] = value if value > high[pixel] else high[pixel]
        if row % _ROWS_BETWEEN_CHECKS == 1:
            varied = 0
            for pixel in range(len(frame)):
                varied += high[pixel] > low[pixel]
            if varied == len(frame):
                return True
    return False


def group_pixels(pixels: Indices) -> Indices:
    """Rows of `LANES` pixels each. The last pixel is repeated to fill the last row."""
    spare = -len(pixels) % LANES
    return np.concatenate((pixels, pixels[-1:].repeat(spare))).reshape(-1, LANES)


@kernel
def gather(cube: Cube, rows: Indices, groups: Indices) -> tuple[Blocks, NDArray[np.float64]]:
    """A block for each group, less each pixel's level: raw counts would use up float32's digits.

    Every frame lies in another page of memory, so each visit serves several groups.
    """
    levels, probes = np.empty((len(groups), LANES)), np.empty(_LEVEL_PROBES)
    for index in range(len(groups)):
        for lane in range(LANES):
            levels[index, lane] = _typical_level(cube[:, groups[index, lane]], rows, probes)
    blocks, adjacent = empty_blocks(len(groups), len(rows)), _are_adjacent(groups)
    by_row = blocks.reshape(len(groups) * len(rows), LANES)
    for row in range(len(rows)):
        # Unsigned indices spare Numba its test for negative ones.
        frame, ahead = np.uint64(rows[row]), rows[min(row + _ROWS_AHEAD, len(rows) - 1)]
        for index in range(len(groups)):
            prefetch(cube, ahead, groups[index, 0])
            prefetch(cube, ahead, groups[index, LANES - 1])
            if adjacent[index]:
                value = load_less(cube, rows[row], groups[index, 0], levels, index)
                store(by_row, index * len(rows) + row, value)
            else:
                for lane in range(LANES):
                    sample = cube[frame, np.uint64(groups[index, lane])]
                    blocks[index, row, lane] = sample - levels[index, lane]
    return blocks, levels


@kernel
def _typical_level(column: NDArray[Any], rows: Indices, probes: NDArray[np.float64]) -> float:
    """The median of a few finite samples, spread over the scan."""
    probes[0] = count = 0
    for probe in range(_LEVEL_PROBES):
        for place in range(probe * len(rows) // _LEVEL_PROBES, len(rows)):
            value = np.float64(column[rows[place]])
            if abs(value) < np.inf:
                at = count
                while at > 0 and probes[at - 1] > value:
                    probes[at] = probes[at - 1]
                    at -= 1
                probes[at] = value
                count += 1
                break
    return float(probes[count // 2])


@kernel
def scatter(blocks: NDArray[Any], groups: Indices, cube: NDArray[Any]) -> None:
    """Copy the columns of each group's block into those of `cube`."""
    adjacent = _are_adjacent(groups)
    for row in range(len(cube)):
        for index in range(len(groups)):
            prefetch(cube, row + _ROWS_AHEAD, groups[index, 0])
            prefetch(cube, row + _ROWS_AHEAD, groups[index, LANES - 1])
            if adjacent[index]:
                copy_lanes(blocks, index, row, cube, groups[index, 0])
            else:
                for lane in range(LANES):
                    cube[row, np.uint64(groups[index, lane])] = blocks[index, row, lane]


@kernel
def blank_columns(cube: NDArray[Any], is_blank: NDArray[np.bool_]) -> None:
    for frame in cube:
        for pixel in range(len(frame)):
            frame[pixel] = np.nan if is_blank[pixel] else frame[pixel]


@kernel
def add_flags(found: Flags, flags: Flags) -> None:
    for lane in range(LANES):
        flags[lane] |= found[lane]


@kernel
def _are_adjacent(groups: Indices) -> NDArray[np.bool_]:
    adjacent = np.empty(len(groups), np.bool_)
    for index in range(len(groups)):
        adjacent[index] = True
        for lane in range(LANES):
            adjacent[index] &= groups[index, lane] == groups[index, 0] + lane
    return adjacent


def split_blocks(values: ArrayLike) -> Blocks:
    """All the pixels of a (sample, ...) array as blocks, for steps that are called directly."""
    cube = as_cube(values)
    groups = group_pixels(np.arange(cube.shape[1]))
    single = cube.astype(np.float32, copy=False)
    return np.stack([single.take(group, axis=1) for group in groups])


def join_blocks(blocks: ArrayLike, pixel_shape: tuple[int, ...]) -> NDArray[np.float32]:
    """The inverse of `split_blocks`."""
    by_row = np.asarray(blocks).swapaxes(0, 1)
    columns = by_row.reshape(len(by_row), -1)[:, : int(np.prod(pixel_shape))]
    return columns.reshape(len(columns), *pixel_shape)


def flat(blocks: NDArray[Any]) -> NDArray[Any]:
    """Blocks that are stacked on several axes, stacked on one."""
    return blocks.reshape(-1, *blocks.shape[-2:])


def centred_samples(signal: ArrayLike, length: int) -> tuple[NDArray[np.float64], Any]:
    """Check that `signal` has `length` samples; return it less each pixel's median, and that."""
    values = np.asarray(signal, np.float64)
    require_samples(values, length)
    finite = np.isfinite(values)
    level = np.nanmedian(np.where(finite, values, np.where(finite.any(axis=0), np.nan, 0)), axis=0)
    return values - level, level


def require_samples(values: NDArray[Any], length: int) -> None:
    if values.shape[:1] != (length,):
        raise BadDataError(f"expected {length} samples on the first axis, not shape {values.shape}")
