"""DELTA compression: each row of integers is stored as differences, with codes for the rest."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.formats.hds.components import integer, integers
from drengine.formats.hds.types import MAX_DIMENSIONS
from drengine.formats.limits import checked_bytes
from drengine.model.errors import BadDataError
from drengine.model.tree import Structure, bad_value, find
from drengine.runtime.compiled import compiled

# The codes are the five largest numbers of DATA's type. These are their distances from the top.
_VALUE, _REPEATED_VALUE, _BAD_RUN, _ONE_BAD, _VALUE_RUN = range(5)
_CODE_TYPES = (np.int8, np.int16, np.int32)


def decode(array: Structure, what: str) -> NDArray[Any]:
    """The integers of a DELTA array, with the bad value of their type where they are missing."""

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
    shape = (*first_code.shape, row_length)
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
    rows = np.empty((first_code.size, row_length), wide_values.dtype)
    starts = np.stack([cursor.ravel() for cursor in cursors], axis=1, dtype=np.int64)
    limits = np.iinfo(values.dtype)
    bad = int(bad_value(values.dtype))
    if not _decode_rows(codes, wide_values, repeats, starts, bad, limits.min, limits.max, rows):
        raise BadDataError(f"the DELTA-compressed {what} is damaged")
    in_place = np.moveaxis(rows.reshape(shape), -1, len(shape) - row_axis)
    return np.ascontiguousarray(in_place, values.dtype)


def compile_kernels() -> None:
    """Compile for every array of up to 32 bits."""
    none = np.empty((0, 0), np.int64)
    for code_type in _CODE_TYPES:
        codes, values, rows = np.empty(0, code_type), np.empty(0, np.int32), none.astype(np.int32)
        _decode_rows(codes, values, none.ravel(), none, 0, 0, 0, rows)


@compiled
def _decode_rows(
    codes: NDArray[Any],
    values: NDArray[Any],
    repeats: NDArray[np.int64],
    starts: NDArray[np.int64],
    bad: int,
    lowest: int,
    highest: int,
    rows: NDArray[Any],
) -> bool:
    """Fill `rows`. Returns false, having stayed inside every array, if the codes make no sense."""
    top_code = np.iinfo(codes.dtype).max
    for index, row in enumerate(rows):
        # The Starlink compressor can leave a surplus code, so every row starts afresh.
        next_code, next_value, next_repeat = starts[index]
        if min(next_code, next_value, next_repeat) < 0:
            return False
        filled = 0
        while filled < row.size:
            if next_code >= codes.size:
                return False
            difference = np.int64(codes[next_code])
            code = top_code - difference
            next_code += 1

            if code > _VALUE_RUN:
                if filled == 0 or row[filled - 1] == bad:
                    return False
                # This may wrap around, as the compressor's 32-bit differences do.
                row[filled] = row[filled - 1] + difference
                if not lowest <= row[filled] <= highest:
                    return False
                filled += 1
                continue

            count = 1
            if code != _VALUE and code != _ONE_BAD:
                if next_repeat >= repeats.size:
                    return False
                count = repeats[next_repeat]
                next_repeat += 1
                if not 0 <= count <= row.size - filled:
                    return False
            if code in (_BAD_RUN, _ONE_BAD):
                row[filled : filled + count] = bad
                filled += count
                count = min(1, row.size - filled)  # a value follows, if there is room

            stride = 0 if code == _REPEATED_VALUE else 1
            values_used = count if stride else 1
            if values_used > 0 and values_used > values.size - next_value:
                return False
            for step in range(count):
                row[filled + step] = values[next_value + step * stride]
            filled += count
            next_value += values_used
    return True
