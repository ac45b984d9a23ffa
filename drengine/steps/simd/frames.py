"""Instructions on neighbouring pixels in one frame of a cube, whatever its type."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray

from drengine.steps.simd.lanes import LANES, Lanes, lanes_type


def prefetch(array: NDArray[Any], row: int, column: int) -> None:
    """Start loading an element's cache line, since hardware does not foresee strides longer than a
    page. It may lie outside the array, as nothing is read."""


def load_less(
    cube: NDArray[Any], row: int, column: int, levels: NDArray[np.float64], group: int
) -> Lanes:
    """The pixels from `column` on, less their levels."""
    return (cube[row, column : column + LANES] - levels[group]).astype(np.float32)


def copy_lanes(blocks: NDArray[Any], index: int, row: int, cube: NDArray[Any], column: int) -> None:
    """Into the same row of a cube of the same type."""
    cube[row, column : column + LANES] = blocks[index, row]


def _lanes_at(context: Any, builder: Any, *typed: tuple[Any, Any], checks: bool = True) -> Any:
    """A pointer to `LANES` elements of an array, from (value, type) of it and of its indices."""
    (value, kind), *indices = typed
    array = context.make_array(kind)(context, builder, value)
    place = [context.cast(builder, *one, types.intp) for one in indices]
    place += [context.get_constant(types.intp, 0)] * (kind.ndim - len(place))
    element = cgutils.get_item_pointer(
        context, builder, kind, array, place, boundscheck=checks and context.enable_boundscheck
    )
    vector = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    return builder.bitcast(element, vector.as_pointer())


def _lower_prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    place, word = (
        _lanes_at(context, builder, *zip(values, signature.args, strict=True), checks=False),
        ir.IntType(32),
    )
    declaration = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
    function = cgutils.get_or_insert_function(builder.module, declaration, "llvm.prefetch.p0")
    for_reading, keep_close, as_data = word(0), word(3), word(1)
    address = builder.bitcast(place, cgutils.voidptr_t)
    builder.call(function, [address, for_reading, keep_close, as_data])
    return context.get_dummy_value()


def _lower_load_less(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    typed, dtype = list(zip(values, signature.args, strict=True)), signature.args[0].dtype
    samples = builder.load(_lanes_at(context, builder, *typed[:3]), align=1)
    levels = builder.load(_lanes_at(context, builder, *typed[3:]), align=1)
    if isinstance(dtype, types.Integer):
        samples = (builder.sitofp if dtype.signed else builder.uitofp)(samples, levels.type)
    elif dtype != types.float64:
        samples = builder.fpext(samples, levels.type)
    return builder.fptrunc(builder.fsub(samples, levels), context.get_value_type(lanes_type))


def _lower_copy_lanes(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    blocks, index, row, cube, column = zip(values, signature.args, strict=True)
    lanes = builder.load(_lanes_at(context, builder, blocks, index, row), align=1)
    builder.store(lanes, _lanes_at(context, builder, cube, row, column), align=1)
    return context.get_dummy_value()


type_callable(prefetch)(lambda context: lambda array, row, column: types.none)
type_callable(load_less)(lambda context: lambda cube, row, column, levels, group: lanes_type)
type_callable(copy_lanes)(lambda context: lambda blocks, index, row, cube, column: types.none)
lower_builtin(prefetch, types.VarArg(types.Any))(_lower_prefetch)
lower_builtin(load_less, types.VarArg(types.Any))(_lower_load_less)
lower_builtin(copy_lanes, types.VarArg(types.Any))(_lower_copy_lanes)
