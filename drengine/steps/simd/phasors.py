"""Complex lanes. A complex block keeps element k in rows 2k (real) and 2k + 1 (imaginary)."""

import operator
from typing import Any, TypeAlias

from numba import types
from numba.core import cgutils
from numba.extending import (
    lower_builtin,
    make_attribute_wrapper,
    models,
    overload,
    register_model,
    type_callable,
)

from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.lanes import Block, Lanes, lanes_type, load, store

Phasors: TypeAlias = Any
"""A complex array of `LANES` values to Python, two vector registers to a kernel."""


class _PhasorsType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="phasors")


_phasors_type = _PhasorsType()


@register_model(_PhasorsType)
class _PhasorsModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: _PhasorsType) -> None:
        super().__init__(manager, numba_type, [("real", lanes_type), ("imag", lanes_type)])


make_attribute_wrapper(_PhasorsType, "real", "real")
make_attribute_wrapper(_PhasorsType, "imag", "imag")


def phasors(real: Lanes, imag: Lanes) -> Phasors:
    return real + 1j * imag


def _lower_phasors(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pair = cgutils.create_struct_proxy(_phasors_type)(context, builder)
    pair.real, pair.imag = values
    return pair._getvalue()


type_callable(phasors)(lambda context: lambda real, imag: _phasors_type)
lower_builtin(phasors, lanes_type, lanes_type)(_lower_phasors)


def _add(a, b):  # type: ignore[no-untyped-def]
    if a == b == _phasors_type:
        return lambda a, b: phasors(a.real + b.real, a.imag + b.imag)
    return None


def _subtract(a, b):  # type: ignore[no-untyped-def]
    if a == b == _phasors_type:
        return lambda a, b: phasors(a.real - b.real, a.imag - b.imag)
    return None


def _multiply(a, b):  # type: ignore[no-untyped-def]
    if a != _phasors_type:
        return None
    if b == _phasors_type or isinstance(b, types.Complex):
        return lambda a, b: phasors(
            a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real
        )
    return lambda a, b: phasors(a.real * b, a.imag * b)


overload(operator.add)(_add)
overload(operator.sub)(_subtract)
overload(operator.mul)(_multiply)


@kernel
def load_complex(block: Block, index: int) -> Phasors:
    return phasors(load(block, 2 * index), load(block, 2 * index + 1))


@kernel
def store_complex(block: Block, index: int, value: Phasors) -> None:
    store(block, 2 * index, value.real)
    store(block, 2 * index + 1, value.imag)


@kernel
def conjugate(value: Phasors) -> Phasors:
    return phasors(value.real, -value.imag)


@kernel
def times_i(value: Phasors) -> Phasors:
    return phasors(-value.imag, value.real)


@kernel
def power(value: Phasors) -> Lanes:
    return value.real * value.real + value.imag * value.imag
