"""Taking a component of the expected kind from a structure. An undefined one counts as absent."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.formats.text import decode
from drengine.model.arrays import as_array
from drengine.model.errors import BadDataError
from drengine.model.tree import Node, Structure, StructureArray
from drengine.runtime.spilled import SpilledArray


def members(node: Node | None) -> dict[str, Node]:
    """A copy of a structure's components; none for anything else."""
    return dict(node.components) if isinstance(node, Structure) else {}


def cells(node: Node | None) -> tuple[Structure, ...]:
    """The cells of a structure array; none for anything else."""
    return node.cells if isinstance(node, StructureArray) else ()


def lines(node: Node | None) -> list[str]:
    """The elements of a `_CHAR` primitive, with their padding; none for anything else."""
    if not isinstance(node, np.ndarray) or node.dtype.kind != "S":
        return []
    return [decode(line) for line in node.ravel().tolist()]


def string(node: Node | None) -> str:
    """A `_CHAR` scalar without its padding; empty for anything else."""
    return "".join(lines(node)).rstrip(" ")


def is_numeric(node: Node | None) -> bool:
    return isinstance(node, np.ndarray | SpilledArray) and node.dtype.kind in "iuf"


def numbers(node: Node | None, what: str) -> NDArray[Any]:
    """A numeric primitive that has to be there."""
    if node is None:
        raise BadDataError(f"{what} is missing or was never given values")
    if not is_numeric(node):
        raise BadDataError(f"{what} does not hold numbers")
    return as_array(node)


def integers(node: Node | None, what: str) -> NDArray[Any]:
    """An integer primitive that has to be there."""
    values = numbers(node, what)
    if values.dtype.kind == "f":
        raise BadDataError(f"{what} does not hold integers")
    return values


def number(node: Node | None, what: str) -> Any:
    """A single number that has to be there, in its stored type."""
    values = numbers(node, what)
    if values.size != 1:
        raise BadDataError(f"{what} is not a single number")
    return values.flat[0]


def integer(node: Node | None, what: str) -> int:
    """A single integer that has to be there."""
    return int(number(integers(node, what), what))
