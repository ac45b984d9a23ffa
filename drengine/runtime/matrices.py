"""Signals that are never whole in memory, and give up a few rows or columns at a time."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from drengine.model.arrays import OnDisk

Columns = NDArray[np.int64]
Fill = Callable[[Columns, int, NDArray[Any]], None]
"""Puts these columns, from this row on, into a (row, column) array."""

_PACKED_SLABS = 8
"""Each slab is unpacked from the start of its file, so there are few."""


class Matrix(OnDisk):
    """A column for each pixel. Its `shape` may part the rows, and the columns, into more axes."""

    def __init__(self, rows: int, columns: int, dtype: DTypeLike, slab_rows: int) -> None:
        self.rows, self.columns, self.dtype = rows, columns, np.dtype(dtype)
        self.shape: tuple[int, ...] = rows, columns
        self.slab_rows = slab_rows

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return self.rows * self.columns

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self.get_rows(0, self.rows).reshape(self.shape), dtype)

    def reshape(self, shape: tuple[int, ...]) -> Self:
        view = copy.copy(self)
        view.shape = shape
        return view

    def get_rows(self, first: int, stop: int) -> NDArray[Any]:
        return self.get_columns(np.arange(self.columns), first, stop)

    def get_columns(
        self, columns: Columns, first: int = 0, stop: int | None = None
    ) -> NDArray[Any]:
        """Their rows from `first` to `stop`."""
        raise NotImplementedError


class PackedArray(Matrix):
    """A (sample, ...) signal that stays compressed. Pixels that nobody asks for cost nothing."""

    def __init__(self, shape: tuple[int, ...], fill: Fill, extremes: NDArray[Any]) -> None:
        """`extremes` are two rows of its type: each pixel's lowest and highest value, or NaN."""
        super().__init__(*matrix_shape(shape), extremes.dtype, shape[0] // _PACKED_SLABS + 1)
        self.shape, self.fill, self.extremes = shape, fill, extremes

    def get_columns(
        self, columns: Columns, first: int = 0, stop: int | None = None
    ) -> NDArray[Any]:
        values = np.empty(((self.rows if stop is None else stop) - first, len(columns)), self.dtype)
        self.fill(columns, first, values)
        return values


def packed_in_turn(parts: Sequence[PackedArray]) -> PackedArray:
    """One after another on their first axis."""
    starts = np.cumsum([0, *map(len, parts)]).tolist()

    def fill(columns: Columns, first: int, values: NDArray[Any]) -> None:
        for part, start in zip(parts, starts, strict=False):
            low, high = max(start, first), min(start + len(part), first + len(values))
            own = values[low - first : max(high, low) - first]
            if len(own) and part.dtype == own.dtype:
                part.fill(columns, low - start, own)
            elif len(own):
                own[:] = part.get_columns(columns, low - start, high - start)

    ends = np.concatenate([part.extremes for part in parts])
    extremes = np.array([np.fmin.reduce(ends), np.fmax.reduce(ends)])
    return PackedArray((starts[-1], *parts[0].shape[1:]), fill, extremes)


def matrix_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    """A signal's samples and pixels: (scan, sample, y, x) has two axes of samples, others one."""
    axes = 2 if len(shape) == 4 else 1
    return math.prod(shape[:axes]), math.prod(shape[axes:])
