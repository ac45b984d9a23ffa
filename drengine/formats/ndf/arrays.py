"""An NDF's array components, in all their storage forms."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.formats.casting import masked_type, narrowed
from drengine.formats.hds.components import integers, number, numbers, string
from drengine.formats.limits import widening
from drengine.formats.ndf.values import holds_bad_integer, with_nan
from drengine.model.arrays import as_array
from drengine.model.errors import BadDataError
from drengine.model.tree import Node, Structure, bad_value, find
from drengine.runtime.spilled import elementwise, slabs


@dataclass(frozen=True)
class Bounds:
    """The pixel indices that an array covers, in NumPy order."""

    shape: tuple[int, ...]
    origin: tuple[int, ...]


def stored_values(node: Node | None, what: str) -> NDArray[Any]:
    """An array's elements, decompressed but neither scaled nor searched for bad values."""
    if not isinstance(node, Structure):
        return numbers(node, what)
    form = _form(node)
    if "IMAGINARY_DATA" in node.components:
        raise BadDataError(f"{what} is complex, which is not supported")
    if form == "DELTA":
        from drengine.formats.ndf import delta  # Numba takes long to import

        return delta.DeltaArray(node, what).decoded()
    if form not in ("SIMPLE", "SCALED"):
        raise BadDataError(f"{what} has the unknown storage form {form!r}")
    return numbers(find(node, "DATA"), f"{what}.DATA")


def read_array(node: Node | None, what: str) -> NDArray[Any]:
    """An array's values, with NaN for bad ones. This may alter the node's own elements."""
    form = _form(node)
    is_scaled = form == "SCALED" or (form == "DELTA" and find(node, "SCALE") is not None)

    def decoded(stored: NDArray[Any]) -> NDArray[Any]:
        values = with_nan(stored, what)
        return _scaled(values, node, what) if is_scaled else values

    stored = stored_values(node, what)
    if is_scaled:
        stored = widening(what, stored, _scaled(np.zeros(1), node, what).dtype)
    is_integer = stored.ndim and stored.dtype.kind != "f"
    if is_integer and any(holds_bad_integer(slab) for _, slab in slabs(stored)):
        stored = widening(what, stored, masked_type(stored.dtype))
    return elementwise(decoded, stored)


def packed_counts(node: Node | None, what: str) -> NDArray[Any] | None:
    """The values of `read_array`, if they are raw counts that can stay compressed."""
    if not isinstance(node, Structure) or _form(node) != "DELTA":
        return None
    if not node.components.keys().isdisjoint(("SCALE", "IMAGINARY_DATA")):
        return None
    from drengine.formats.ndf import delta

    array = delta.DeltaArray(node, what)
    return as_array(array.packed()) if array.is_of_counts_in_time else None


def read_bounds(node: Node | None, values: NDArray[Any], what: str) -> Bounds:
    """The bounds of the array that `values` were read from."""
    if find(node, "ORIGIN") is None:
        return Bounds(values.shape, (1,) * values.ndim)
    origin = integers(find(node, "ORIGIN"), f"{what}.ORIGIN").ravel()
    if origin.size != values.ndim:
        raise BadDataError(f"{what} has {values.ndim} axes, but an ORIGIN for {origin.size}")
    return Bounds(values.shape, tuple(origin[::-1].tolist()))


def simple_array(values: NDArray[Any], origin: tuple[int, ...]) -> Structure:
    """An array in SIMPLE form. Its values must be of a type that HDS has."""
    # Libraries from before 64-bit indices expect _INTEGER.
    indices = narrowed(np.array(origin[::-1], np.int64), np.dtype(np.int32))
    return Structure("ARRAY", {"DATA": values, "ORIGIN": indices})


def _form(node: Node | None) -> str:
    return string(find(node, "VARIANT")).upper() or "SIMPLE"


def _scaled(values: NDArray[Any], node: Node | None, what: str) -> NDArray[Any]:
    scale = number(find(node, "SCALE"), f"{what}.SCALE")
    zero = number(find(node, "ZERO"), f"{what}.ZERO")
    if any(not np.isfinite(term) or term == bad_value(term.dtype) for term in (scale, zero)):
        raise BadDataError(f"{what} has a bad SCALE or ZERO")
    # Working in the type of SCALE matches the Starlink library bit for bit.
    result = values.astype(scale.dtype if scale.dtype.kind == "f" else np.float64)
    with np.errstate(over="ignore"):
        result *= scale
        result += zero
    return narrowed(result, scale.dtype)
