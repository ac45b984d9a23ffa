"""Teaches Numba a vector of `LANES` float32 values.

LLVM splits the vector into whatever the processor has: AVX-512, AVX2, SSE or NEON. Arithmetic mixes
lanes with plain numbers, and a comparison gives 1 or 0 in each lane. The Python body of each
function below is its definition; kernels run the single instruction that is paired with it.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from drengine.runtime.compiled import Function

LANES = 16

Block: TypeAlias = NDArray[np.float32]
Blocks: TypeAlias = NDArray[np.float32]
"""Blocks of one length, stacked on the first axis."""
Lanes: TypeAlias = Any
"""An array of `LANES` values to Python, a vector register to a kernel."""

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_Emitter: TypeAlias = Callable[..., Any]


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="lanes")


lanes_type = LanesType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: LanesType) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _declare(function: Any, accepts: Callable[..., bool], result: Any, emit: _Emitter) -> None:
    """Let kernels call `function`: `emit(builder, *arguments)` writes its instructions."""

    def typer(first: Any, second: Any = None, third: Any = None) -> Any:
        given = [kind for kind in (first, second, third) if kind is not None]
        return result if accepts(*given) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = list(zip(values, signature.args, strict=True))
        if isinstance(signature.args[0], types.Array):
            row = _row_pointer(context, builder, *pairs[0], *pairs[1])
            return emit(builder, row, *(_broadcast(context, builder, *pair) for pair in pairs[2:]))
        return emit(builder, *(_broadcast(context, builder, *pair) for pair in pairs))

    type_callable(function)(lambda context: typer)
    if function.__module__ == __name__:
        lower_builtin(function, types.VarArg(types.Any))(lower)
    elif function in (abs, operator.neg):
        lower_builtin(function, LanesType)(lower)
    else:
        for kinds in (LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType):
            lower_builtin(function, *kinds)(lower)


def _broadcast(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == lanes_type:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _row_pointer(context: Any, builder: Any, block: Any, kind: Any, row: Any, row_kind: Any) -> Any:
    array = context.make_array(kind)(context, builder, block)
    index = context.cast(builder, row, row_kind, types.intp)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, index, builder.extract_value(array.shape, 0))
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [index])


def _are_values(*kinds: Any) -> bool:
    return all(kind == lanes_type or isinstance(kind, types.Number) for kind in kinds)


def _include_lanes(*kinds: Any) -> bool:
    return lanes_type in kinds and _are_values(*kinds)


def _is_block_row(block: Any, row: Any, *values: Any) -> bool:
    is_block = isinstance(block, types.Array) and block.key[:3] == (types.float32, 2, "C")
    return is_block and isinstance(row, types.Integer) and _are_values(*values)


def _instruction(
    emit: _Emitter, result: Any = lanes_type, accepts: Callable[..., bool] = _are_values
) -> Callable[[Function], Function]:
    def pair(function: Function) -> Function:
        _declare(function, accepts, result, emit)
        return function

    return pair


def _llvm(name: str) -> _Emitter:
    def emit(builder: Any, value: Any) -> Any:
        signature = ir.FunctionType(_VECTOR, [_VECTOR])
        full_name = f"llvm.{name}.v{LANES}f32"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, signature, full_name), [value]
        )

    return emit


def _arithmetic(name: str) -> _Emitter:
    return lambda builder, *values: getattr(builder, name)(*values, flags=["contract"])


def _comparison(symbol: str) -> _Emitter:
    ones, zeros = _VECTOR([1.0] * LANES), _VECTOR(None)
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), ones, zeros)


def _is_set(builder: Any, value: Any) -> Any:
    return builder.fcmp_unordered("!=", value, _VECTOR(None))


def _emit_any(builder: Any, value: Any) -> Any:
    bits = builder.bitcast(_is_set(builder, value), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _emit_store(builder: Any, row: Any, value: Any) -> Any:
    builder.store(value, row, align=4)
    return cgutils.voidptr_t(None)


for _operators, _emit in {
    (operator.add, operator.iadd): _arithmetic("fadd"),
    (operator.sub, operator.isub): _arithmetic("fsub"),
    (operator.mul, operator.imul): _arithmetic("fmul"),
    (operator.truediv, operator.itruediv): _arithmetic("fdiv"),
    (operator.neg,): _arithmetic("fneg"),
    (abs,): _llvm("fabs"),
    (operator.lt,): _comparison("<"),
    (operator.le,): _comparison("<="),
    (operator.gt,): _comparison(">"),
    (operator.ge,): _comparison(">="),
}.items():
    for _operator in _operators:
        _declare(_operator, _include_lanes, lanes_type, _emit)


@_instruction(lambda builder, row: builder.load(row, align=4), accepts=_is_block_row)
def load(block: Block, row: int) -> Lanes:
    return block[row].copy()


@_instruction(_emit_store, types.none, _is_block_row)
def store(block: Block, row: int, value: Lanes) -> None:
    block[row] = value


@_instruction(lambda builder, value: value)
def splat(number: float) -> Lanes:
    return np.full(LANES, number, np.float32)


@_instruction(lambda builder, flag, a, b: builder.select(_is_set(builder, flag), a, b))
def where(flag: Lanes, if_set: Lanes, otherwise: Lanes) -> Lanes:
    return np.where(flag, if_set, otherwise)


@_instruction(_emit_any, types.boolean)
def any_lane(flag: Lanes) -> bool:
    return bool(np.any(flag))


@_instruction(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
def minimum(a: Lanes, b: Lanes) -> Lanes:
    return np.where(a < b, a, b)


@_instruction(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
def maximum(a: Lanes, b: Lanes) -> Lanes:
    return np.where(a > b, a, b)


@_instruction(_llvm("sqrt"))
def sqrt(value: Lanes) -> Lanes:
    return np.sqrt(value)


@_instruction(_llvm("rint"))
def rint(value: Lanes) -> Lanes:
    return np.rint(value)
