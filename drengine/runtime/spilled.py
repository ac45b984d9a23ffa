"""Arrays that are kept in a scratch file, so that a cube may be larger than the memory allowed."""

import math
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from drengine.model.arrays import as_array
from drengine.runtime.matrices import Matrix, PackedArray, matrix_shape, packed_in_turn
from drengine.runtime.scratch import scratch_errors

SLAB_BYTES = 1 << 20
"""Large enough for few system calls, small enough to stay in cache while it is worked on."""


class SpilledArray(Matrix):
    """A matrix that takes rows or columns in or out at little cost.

    The file holds slabs of rows, each transposed. It has no name, so it goes when the array or the
    process does.
    """

    def __init__(self, rows: int, columns: int, dtype: DTypeLike) -> None:
        super().__init__(rows, columns, dtype, max(SLAB_BYTES // (4 * columns), 1))
        with _scratch_errors():
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            self._file.truncate(self.nbytes)

    @classmethod
    def of(
        cls, shape: tuple[int, ...], dtype: DTypeLike, read_rows: Callable[[int, int], NDArray[Any]]
    ) -> Self:
        """A signal of this shape, from `read_rows(first, stop)`. See `matrix_shape`."""
        array = cls(*matrix_shape(shape), dtype)
        for first, stop in array._slabs():
            array._write(first, stop, 0, read_rows(first, stop).reshape(stop - first, -1).T)
        return array.reshape(shape)

    def get_rows(self, first: int, stop: int) -> NDArray[Any]:
        rows = np.empty((stop - first, self.columns), self.dtype)
        for start, end in self._slabs(first, stop):
            slab = self._read(start, end, 0, self.columns).T
            wanted = slab[max(first - start, 0) : stop - start]
            rows[max(start - first, 0) :][: len(wanted)] = wanted
        return rows

    def put_rows(self, first: int, rows: NDArray[Any]) -> None:
        for start, stop in self._slabs(first, first + len(rows)):
            slab = self._read(start, stop, 0, self.columns)
            given = rows[max(start - first, 0) : stop - first]
            slab.T[max(first - start, 0) :][: len(given)] = given
            self._write(start, stop, 0, slab)

    def get_columns(
        self, columns: NDArray[np.int64], first: int = 0, stop: int | None = None
    ) -> NDArray[Any]:
        stop = self.rows if stop is None else stop
        values = np.empty((stop - first, len(columns)), self.dtype)
        low, high = int(columns.min()), int(columns.max()) + 1
        picked = columns - low
        for start, end in self._slabs(first, stop):
            wanted = self._read(start, end, low, high)[picked, max(first - start, 0) : stop - start]
            values[max(start - first, 0) : end - first] = wanted.T
        return values

    def put_columns(self, columns: NDArray[np.int64], values: NDArray[Any]) -> None:
        """Store `values[i]` as column `columns[i]`. Threads may store different columns at once."""
        for run in consecutive_runs(columns):
            for first, stop in self._slabs():
                self._write(first, stop, columns[run.start], values[run, first:stop])

    def _slabs(self, first: int = 0, stop: int | None = None) -> Iterator[tuple[int, int]]:
        """Those that hold these rows."""
        stop = self.rows if stop is None else stop
        for start in range(first - first % self.slab_rows, stop, self.slab_rows):
            yield start, min(start + self.slab_rows, self.rows)

    def _offset(self, first: int, stop: int, column: int) -> int:
        return (first * self.columns + int(column) * (stop - first)) * self.dtype.itemsize

    def _read(self, first: int, stop: int, low: int, high: int) -> NDArray[Any]:
        values = np.empty((high - low, stop - first), self.dtype)
        with _scratch_errors():
            count = os.preadv(self._file.fileno(), [values.data], self._offset(first, stop, low))
            if count != values.nbytes:
                raise OSError("it was cut short")
        return values

    def _write(self, first: int, stop: int, column: int, values: NDArray[Any]) -> None:
        content = np.ascontiguousarray(values, self.dtype).data.cast("B")
        offset = self._offset(first, stop, column)
        with _scratch_errors():
            while content:
                count = os.pwrite(self._file.fileno(), content, offset)
                content, offset = content[count:], offset + count


def spilled(signal: Any) -> NDArray[Any]:
    if not isinstance(signal, SpilledArray):
        signal = SpilledArray.of(signal.shape, signal.dtype, partial(matrix_rows, signal))
    return as_array(signal)


def slabs(values: Any) -> Iterator[tuple[tuple[int, ...], NDArray[Any]]]:
    """Small pieces of an array, spilled or not, in C order, each with the index of its corner."""
    if not isinstance(values, Matrix):
        rows = max(SLAB_BYTES // max(math.prod(values.shape[1:]) * values.itemsize, 1), 1)
        for row in range(0, len(values), rows):
            yield (row,) + (0,) * (values.ndim - 1), values[row : row + rows]
        return
    axes = 1 if len(values) == values.rows else 2
    length, pixel_shape = values.shape[axes - 1], values.shape[axes:]
    for record in range(values.rows // length):
        for row in range(0, length, values.slab_rows):
            first = record * length + row
            piece = values.get_rows(first, first + min(values.slab_rows, length - row))
            corner = (record, row)[2 - axes :] + (0,) * len(pixel_shape)
            yield corner, piece.reshape((1,) * (axes - 1) + (len(piece), *pixel_shape))


def elementwise(function: Callable[..., NDArray[Any]], *arrays: Any) -> NDArray[Any]:
    """`function(*arrays)` for signals of one shape, slab by slab if the first is spilled."""
    if not isinstance(arrays[0], SpilledArray):
        return function(*map(np.asarray, arrays))

    def rows(first: int, stop: int) -> NDArray[Any]:
        return function(*(matrix_rows(array, first, stop) for array in arrays))

    # Integers become floats only if some are missing, so any slab may decide the type.
    dtype = np.result_type(*{rows(*slab).dtype for slab in arrays[0]._slabs()})
    return as_array(SpilledArray.of(arrays[0].shape, dtype, rows))


def joined(parts: Iterable[Any], spills: bool = False) -> NDArray[Any]:
    """Signals one after another on their first axis, spilled on request or if any of them is."""
    signals = list(parts)
    if not spills and all(isinstance(signal, PackedArray) for signal in signals):
        return as_array(packed_in_turn(signals))
    if not (spills or any(isinstance(signal, SpilledArray) for signal in signals)):
        return np.concatenate(signals)
    edges = np.cumsum([0, *(matrix_shape(signal.shape)[0] for signal in signals)])

    def rows(first: int, stop: int) -> NDArray[Any]:
        return np.concatenate(
            [
                matrix_rows(signal, max(first, start) - start, min(stop, end) - start)
                for signal, start, end in zip(signals, edges[:-1], edges[1:], strict=True)
                if start < stop and end > first
            ]
        )

    shape = sum(map(len, signals)), *signals[0].shape[1:]
    return as_array(SpilledArray.of(shape, np.result_type(*(s.dtype for s in signals)), rows))


def consecutive_runs(numbers: NDArray[np.int64]) -> list[slice]:
    """The stretches in which they count up by one."""
    edges = [0, *np.flatnonzero(np.diff(numbers) != 1) + 1, len(numbers)]
    return [slice(*pair) for pair in pairwise(edges) if pair[1] > pair[0]]


def matrix_rows(signal: Any, first: int, stop: int) -> NDArray[Any]:
    if isinstance(signal, Matrix):
        return signal.get_rows(first, stop)
    return np.asarray(signal.reshape(matrix_shape(signal.shape))[first:stop])


_scratch_errors = partial(scratch_errors, ", or raise memory_limit")
