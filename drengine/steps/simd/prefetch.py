"""Asks for memory ahead of its use. Hardware does not foresee strides longer than a page."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray


def prefetch(array: NDArray[Any], row: int, column: int) -> None:
    """Start loading an element's cache line. It may lie outside the array, as nothing is read."""


def _lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, word = signature.args[0], ir.IntType(32)
    array = context.make_array(kind)(context, builder, values[0])
    indices = [
        context.cast(builder, value, index_kind, types.intp)
        for value, index_kind in zip(values[1:], signature.args[1:], strict=True)
    ]
    element = cgutils.get_item_pointer(context, builder, kind, array, indices, boundscheck=False)
    declaration = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
    function = cgutils.get_or_insert_function(builder.module, declaration, "llvm.prefetch.p0")
    for_reading, keep_close, as_data = word(0), word(3), word(1)
    address = builder.bitcast(element, cgutils.voidptr_t)
    builder.call(function, [address, for_reading, keep_close, as_data])
    return context.get_dummy_value()


type_callable(prefetch)(lambda context: lambda array, row, column: types.none)
lower_builtin(prefetch, types.Array, types.Integer, types.Integer)(_lower)
