"""DELTA compression: each row of integers is stored as differences, with codes for the rest."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drengine.formats.hds.components import integer, integers
from drengine.formats.hds.types import MAX_DIMENSIONS
from drengine.formats.limits import checked_bytes
from drengine.model.errors import BadDataError
from drengine.model.tree import Structure, bad_value, find
from drengine.runtime.compiled import compiled
from drengine.runtime.matrices import Columns, PackedArray

# The codes are the five largest numbers of DATA's type. These are their distances from the top.
_VALUE, _REPEATED_VALUE, _BAD_RUN, _ONE_BAD, _VALUE_RUN = range(5)
_CODE_TYPES = (np.int8, np.int16, np.int32)
_ROWS_AT_ONCE, _CODES_AT_ONCE = 16, 256


class _Rows(NamedTuple):
    codes: NDArray[Any]
    values: NDArray[Any]
    repeats: NDArray[np.int64]
    starts: NDArray[np.int64]
    """Each row's place in those three."""
    length: int
    bad: int
    lowest: int
    highest: int


class DeltaArray:
    def __init__(self, array: Structure, what: str) -> None:
        def part(name: str) -> NDArray[Any]:
            return integers(find(array, name), f"{what}.{name}")

        codes, values, first_code = part("DATA").ravel(), part("VALUE").ravel(), part("FIRST_DATA")
        if find(array, "REPEAT") is None:
            repeats, first_repeat = np.empty(0, np.int64), np.zeros_like(first_code)
        else:
            repeats, first_repeat = part("REPEAT").ravel().astype(np.int64), part("FIRST_REPEAT")
        cursors = (first_code, part("FIRST_VALUE"), first_repeat)
        row_axis = integer(find(array, "ZAXIS"), f"{what}.ZAXIS")
        row_length = integer(find(array, "ZDIM"), f"{what}.ZDIM")
        shape = (row_length, *first_code.shape)
        most_elements = 2 * codes.size + repeats.sum(dtype=np.float64)
        if not (
            codes.dtype in _CODE_TYPES
            and all(cursor.shape == first_code.shape for cursor in cursors)
            and 1 <= row_axis <= len(shape) <= MAX_DIMENSIONS
            and 1 <= math.prod(shape) <= most_elements
        ):
            raise BadDataError(f"the parts of the DELTA-compressed {what} do not fit together")

        # Widening the small types leaves few kernels to compile.
        wide_values = values.astype(np.promote_types(values.dtype, np.int32), copy=False)
        checked_bytes(what, shape, wide_values.dtype)
        starts = np.stack([cursor.ravel() for cursor in cursors], axis=1, dtype=np.int64)
        limits = (
            int(bad_value(values.dtype)),
            np.iinfo(values.dtype).min,
            np.iinfo(values.dtype).max,
        )
        self._rows = _Rows(codes, wide_values, repeats, starts, row_length, *limits)
        self._what, self._shape, self._dtype = what, shape, values.dtype
        self._axis = len(shape) - row_axis

    @property
    def is_of_counts_in_time(self) -> bool:
        """As SCUBA-2 writes them: a row for each bolometer."""
        return self._dtype == np.int32 and self._axis == 0 and len(self._shape) in (2, 3)

    def decoded(self) -> NDArray[Any]:
        """The integers, with the bad value of their type where they are missing."""
        whole = np.empty(self._shape, self._rows.values.dtype)
        self._fill(np.arange(len(self._rows.starts)), 0, whole.reshape(len(whole), -1))
        return np.ascontiguousarray(np.moveaxis(whole, 0, self._axis), self._dtype)

    def packed(self) -> PackedArray:
        """With NaN where they are missing. Every row is checked now."""
        extremes = np.empty((2, len(self._rows.starts)), np.int32)
        is_sound, has_bad = _survey(self._rows, extremes)
        self._check(is_sound)
        if not has_bad:
            return PackedArray(self._shape, self._fill, extremes)

        def fill(columns: Columns, first: int, values: NDArray[Any]) -> None:
            self._fill(columns, first, counts := np.empty(values.shape, np.int32))
            values[:] = np.where(counts == self._rows.bad, np.nan, counts)

        return PackedArray(self._shape, fill, np.where(extremes[0] > extremes[1], np.nan, extremes))

    def _fill(self, columns: Columns, first: int, values: NDArray[Any]) -> None:
        self._check(
            _decode_columns(self._rows, np.ascontiguousarray(columns, np.int64), int(first), values)
        )

    def _check(self, is_sound: bool) -> None:
        if not is_sound:
            raise BadDataError(f"the DELTA-compressed {self._what} is damaged")


def compile_kernels() -> None:
    """Compile for every array of up to 32 bits."""
    none, values = np.empty((0, 0), np.int64), np.empty((0, 0), np.int32)
    for code_type in _CODE_TYPES:
        rows = _Rows(np.empty(0, code_type), values.ravel(), none.ravel(), none, 0, 0, 0, 0)
        _decode_columns(rows, none.ravel(), 0, values)
        _survey(rows, values)


@compiled
def _survey(rows: _Rows, extremes: NDArray[np.int32]) -> tuple[bool, bool]:
    """Fill in the range of each row's good values. Returns if all are sound, and if any is bad."""
    row, least = np.empty(rows.length, np.int32), np.int32(rows.highest)
    bad, top = np.int32(rows.bad), np.int32(rows.highest)
    for index in range(len(rows.starts)):
        if not _decode_row(rows, index, row):
            return False, False
        low, high = top, bad
        for at in range(len(row)):
            value = row[at]
            low, high = min(low, top if value == bad else value), max(high, value)
            least = min(least, value)
        extremes[0, index], extremes[1, index] = low, high
    return True, least == bad


@compiled
def _decode_columns(rows: _Rows, wanted: Columns, first: int, columns: NDArray[Any]) -> bool:
    """Make the `wanted` rows, from their element `first` on, the columns of an array."""
    some = np.empty((min(_ROWS_AT_ONCE, len(wanted)), first + len(columns)), columns.dtype)
    for start in range(0, len(wanted), _ROWS_AT_ONCE):
        count = min(_ROWS_AT_ONCE, len(wanted) - start)
        for index in range(count):
            if not _decode_row(rows, wanted[start + index], some[index]):
                return False
        for at in range(len(columns)):
            if count == _ROWS_AT_ONCE:  # A loop of known length is unrolled.
                for index in range(_ROWS_AT_ONCE):
                    columns[at, np.uint64(start + index)] = some[index, np.uint64(first + at)]
            else:
                for index in range(count):
                    columns[at, start + index] = some[index, first + at]
    return True


@compiled
def _decode_row(rows: _Rows, index: int, row: NDArray[Any]) -> bool:
    """As far as `row` goes. Returns false, having stayed inside every array, if the codes make no
    sense."""
    codes, values, repeats, bad = rows.codes, rows.values, rows.repeats, rows.bad
    top_code, filled = np.int64(np.iinfo(codes.dtype).max), 0
    # The Starlink compressor can leave a surplus code, so every row starts afresh.
    next_code, next_value = rows.starts[index, 0], rows.starts[index, 1]
    next_repeat = rows.starts[index, 2]
    if min(next_code, next_value, next_repeat) < 0:
        return False
    while filled < len(row):
        if next_code >= len(codes):
            return False
        code = top_code - codes[next_code]
        if code > _VALUE_RUN:
            count = _add_differences(rows, next_code, row, filled) if filled else 0
            if not count:
                return False
            filled, next_code = filled + count, next_code + count
            continue

        count, next_code = 1, next_code + 1
        if code != _VALUE and code != _ONE_BAD:
            if next_repeat >= len(repeats):
                return False
            count, next_repeat = repeats[next_repeat], next_repeat + 1
            if not 0 <= count <= rows.length - filled:
                return False
            count = min(count, len(row) - filled)
        if code in (_BAD_RUN, _ONE_BAD):
            for step in range(count):
                row[filled + step] = bad
            filled += count
            count = min(1, len(row) - filled)  # a value follows, if there is room

        stride = 0 if code == _REPEATED_VALUE else 1
        values_used = count if stride else 1
        if values_used > 0 and values_used > len(values) - next_value:
            return False
        for step in range(count):
            row[np.uint64(filled + step)] = values[np.uint64(next_value + step * stride)]
        filled, next_value = filled + count, next_value + values_used
    return True


@compiled
def _add_differences(rows: _Rows, next_code: int, row: NDArray[Any], filled: int) -> int:
    """Up to the next code. Returns how many they were, or zero if they make no sense."""
    most = min(len(row) - filled, len(rows.codes) - next_code)
    codes, sums = rows.codes[next_code : next_code + most], row[filled - 1 : filled + most]
    least_code, count = np.iinfo(codes.dtype).max - _VALUE_RUN, 0
    while count < most:  # Without a branch, many are looked at in one go.
        some, found = codes[count : count + _CODES_AT_ONCE], np.int32(0)
        for step in range(len(some)):
            found |= np.int32(some[step] >= least_code)
        if found:
            break
        count += len(some)
    while count < most and codes[count] < least_code:
        count += 1
    value = np.int64(sums[0])
    for step in range(count):
        value += codes[step]
        sums[np.uint64(step + 1)] = value  # This may wrap, as the compressor's differences do.
    low = high = sums[0]
    for step in range(count):
        low, high = min(low, sums[step]), max(high, sums[step])
    # The bad value is one end of the range, and nothing can be added to it.
    is_sound = rows.lowest <= min(low, sums[count]) and max(high, sums[count]) <= rows.highest
    return count if is_sound and low != rows.bad and high != rows.bad else 0
