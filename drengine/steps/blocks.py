"""Moves pixels between frame-major cubes and the blocks that kernels work on."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drengine.model.errors import BadDataError
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.functions import empty_block
from drengine.steps.simd.lanes import LANES, Block
from drengine.steps.simd.prefetch import prefetch

Cube: TypeAlias = NDArray[Any]
"""(sample, pixel), C-ordered and read-only, of one of `CUBE_TYPES`."""
Indices: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.uint16]
"""`Quality` bits for each lane."""

CUBE_TYPES = (np.float32, np.float64, np.int16, np.uint16, np.int32)
_LEVEL_PROBES = 9
_ROWS_AHEAD = 16


def as_cube(signal: ArrayLike) -> Cube:
    """View (sample, ...) values as a cube, copying only types that no kernel is compiled for."""
    values = np.asarray(signal)
    dtype = values.dtype.newbyteorder("=")
    if dtype not in CUBE_TYPES:
        dtype = np.dtype(np.float32 if dtype.itemsize <= 2 else np.float64)
    cube = np.require(values, dtype, ["C", "ALIGNED"]).reshape(len(values), -1)
    cube.flags.writeable = False
    return cube


@kernel
def find_live(cube: Cube) -> Indices:
    """The pixels that have two different finite samples."""
    first_seen = np.full(cube.shape[1], np.nan)
    live = np.zeros(cube.shape[1], np.bool_)
    undecided, count = np.arange(cube.shape[1]), cube.shape[1]
    for frame in cube:
        remaining = 0
        for pixel in undecided[:count]:
            value = np.float64(frame[pixel])
            if np.isfinite(value) and value != first_seen[pixel]:
                live[pixel] = np.isfinite(first_seen[pixel])
                first_seen[pixel] = value
            undecided[remaining] = pixel
            remaining += not live[pixel]
        count = remaining
    return np.flatnonzero(live)


def group_pixels(pixels: Indices) -> Indices:
    """Rows of `LANES` pixels each. The last pixel is repeated to fill the last row."""
    spare = -len(pixels) % LANES
    return np.concatenate((pixels, pixels[-1:].repeat(spare))).reshape(-1, LANES)


@kernel
def gather(cube: Cube, rows: Indices, pixels: Indices) -> tuple[Block, NDArray[np.float64]]:
    """Copy out a block, less each pixel's level: raw counts would use up float32's digits."""
    levels = np.array([_typical_level(cube[:, pixel], rows) for pixel in pixels])
    block = empty_block(len(rows))
    # Unsigned indices spare Numba its test for negative ones.
    columns, adjacent = pixels.astype(np.uint64), _are_adjacent(pixels)
    for row in range(len(rows)):
        _prefetch_pixels(cube, rows[min(row + _ROWS_AHEAD, len(rows) - 1)], pixels)
        frame, first = np.uint64(rows[row]), columns[0]
        if adjacent:
            for lane in range(LANES):
                block[row, lane] = cube[frame, first + np.uint64(lane)] - levels[lane]
        else:
            for lane in range(LANES):
                block[row, lane] = cube[frame, columns[lane]] - levels[lane]
    return block, levels


@kernel
def _typical_level(column: NDArray[Any], rows: Indices) -> float:
    """The median of a few finite samples, spread over the scan."""
    probes, count = np.zeros(_LEVEL_PROBES), 0
    for probe in range(_LEVEL_PROBES):
        for row in rows[probe * len(rows) // _LEVEL_PROBES :]:
            if np.isfinite(column[row]):
                at = count
                while at > 0 and probes[at - 1] > column[row]:
                    probes[at] = probes[at - 1]
                    at -= 1
                probes[at] = column[row]
                count += 1
                break
    return float(probes[count // 2])


@kernel
def scatter(block: Block, pixels: Indices, cube: NDArray[np.float32]) -> None:
    """Copy a block's columns into those of `cube`."""
    columns, adjacent = pixels.astype(np.uint64), _are_adjacent(pixels)
    for row in range(len(block)):
        _prefetch_pixels(cube, row + _ROWS_AHEAD, pixels)
        first = columns[0]
        if adjacent:
            for lane in range(LANES):
                cube[row, first + np.uint64(lane)] = block[row, lane]
        else:
            for lane in range(LANES):
                cube[row, columns[lane]] = block[row, lane]


@kernel
def _are_adjacent(pixels: Indices) -> bool:
    return bool(np.all(np.diff(pixels) == 1))


@kernel
def _prefetch_pixels(cube: Cube, row: int, pixels: Indices) -> None:
    for lane in (0, LANES // 2, LANES - 1):
        prefetch(cube, row, pixels[lane])


def split_blocks(values: ArrayLike) -> list[Block]:
    """All the pixels of a (sample, ...) array as blocks, for steps that are called directly."""
    cube = as_cube(values)
    groups = group_pixels(np.arange(cube.shape[1]))
    return [np.ascontiguousarray(cube[:, pixels], np.float32) for pixels in groups]


def join_blocks(blocks: Sequence[Block], pixel_shape: tuple[int, ...]) -> NDArray[np.float32]:
    """The inverse of `split_blocks`."""
    columns = np.concatenate(blocks, axis=1)[:, : int(np.prod(pixel_shape))]
    return columns.reshape(len(columns), *pixel_shape)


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
