"""Checks an input's signal, and gives it to a recipe strip by strip."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import Floats, as_array
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.runtime.matrices import Matrix, PackedArray
from drengine.runtime.spilled import slabs
from drengine.steps.blocks import Cube, Indices, as_cube, find_live, gather, group_pixels
from drengine.steps.interferograms.deglitch import sample_resolution
from drengine.steps.interferograms.scans import Scan
from drengine.steps.simd.lanes import LANES, Blocks

_RUNS = 4


@dataclass(frozen=True, eq=False)
class Columns:
    """A few groups of pixels, as columns of a cube in memory."""

    cube: Cube
    groups: Indices
    first_row: int = 0
    """Of the signal, at which the cube starts."""

    def rows(self, rows: Indices) -> tuple[Blocks, Blocks]:
        """These samples as a block for each group, less their level, and the resolution of each."""
        blocks, levels = gather(self.cube, rows - self.first_row, self.groups)
        return blocks, sample_resolution(self.cube.dtype, levels)

    def samples(self, scan: Scan) -> tuple[Blocks, Blocks]:
        blocks, levels = self.levelled(scan)
        return blocks, sample_resolution(self.cube.dtype, levels)

    def levelled(self, scan: Scan) -> tuple[Blocks, NDArray[np.float64]]:
        """One scan as blocks, and the level that was taken from each lane."""
        rows = scan.rows - self.first_row if self.first_row else scan.rows
        blocks, levels = gather(self.cube, rows, self.groups)
        if len(scan.blanks):
            blocks[:, scan.blanks] = np.nan
        return blocks, levels


@dataclass(frozen=True, eq=False)
class Signal:
    cube: Cube | Matrix
    """The samples of each record in turn. Only a (scan, sample, y, x) signal has several."""
    records: int
    pixel_shape: tuple[int, ...]

    @property
    def samples(self) -> int:
        return len(self.cube) // self.records

    @cached_property
    def live(self) -> Indices:
        values = self.cube.extremes if isinstance(self.cube, PackedArray) else self.cube
        return find_live((as_cube(slab) for _, slab in slabs(values)), self.cube.shape[1])

    def column(self, pixel: int) -> NDArray[Any]:
        columns = self.columns(np.array([[pixel]]))
        return columns.cube[:, columns.groups[0, 0]]

    def values(self, rows: Indices, pixels: Indices) -> NDArray[Any]:
        """(row, pixel), for rows that lie close together."""
        if isinstance(self.cube, Matrix):
            first = int(rows.min())
            return self.cube.get_columns(pixels, first, int(rows.max()) + 1)[rows - first]
        return self.cube[np.ix_(rows, pixels)]

    def swing(self, rows: Indices) -> Floats:
        """How far a few pixels are from their level at these rows. A lone glitch does not count."""
        picked = self.live[:: len(self.live) // LANES + 1] if len(self.live) else np.arange(1)
        [block], _ = self.columns(group_pixels(picked)[:1], rows).rows(rows)
        power = np.nansum(np.square(block[:, : len(picked)], dtype=np.float64), axis=1)
        return np.minimum(np.minimum(np.roll(power, 1), np.roll(power, -1)), power)

    def columns(self, groups: Indices, rows: Indices | None = None) -> Columns:
        """With at least these `rows`, or else all."""
        if not isinstance(self.cube, Matrix):
            return Columns(self.cube, groups)
        first, last = (
            (0, len(self.cube) - 1) if rows is None else (int(rows.min()), int(rows.max()))
        )
        columns = as_cube(self.cube.get_columns(groups.ravel(), first, last + 1))
        return Columns(columns, np.arange(groups.size).reshape(groups.shape), first)


def open_signal(dataset: Dataset) -> Signal:
    if "signal" not in dataset and "spectrum" in dataset:
        raise BadDataError(f"{dataset.name} is already a spectrum")
    if "signal" not in dataset and "interferogram" in dataset:
        raise BadDataError(f"{dataset.name} is a Level-1 product: reduce it with recipe=spire")
    signal = as_array(dataset["signal"])
    if signal.dtype.kind == "c":
        raise BadDataError(
            "the signal is complex, and must be real numbers except under recipe=fts2 or gifts, "
            "with a position for each sample and no laser, raw counts or mending of timelines"
        )
    if signal.dtype.kind not in "iuf":
        raise BadDataError(f"the signal must be real numbers, not {signal.dtype}")
    if not 1 <= signal.ndim <= 4 or signal.size == 0:
        raise BadDataError(
            "the signal must be (sample), (sample, detector), (sample, y, x) or "
            f"(scan, sample, y, x), not shape {signal.shape}"
        )
    records, samples, *pixel_shape = signal.shape if signal.ndim == 4 else (1, *signal.shape)
    cube: Any = signal.reshape((records * samples, math.prod(pixel_shape)))
    cube = cube if isinstance(cube, Matrix) else as_cube(cube)
    return Signal(cube, records, tuple(pixel_shape))


def spread_sample(pixels: Indices) -> Indices:
    """One block's worth from all over the array, in runs, since neighbours share a cache line."""
    if len(pixels) <= LANES:
        return pixels
    starts = (2 * np.arange(_RUNS) + 1) * len(pixels) // (2 * _RUNS) - LANES // (2 * _RUNS)
    return pixels[np.add.outer(starts, np.arange(LANES // _RUNS)).ravel()]
