"""The hierarchical data that an NDF keeps in its extensions, and that outputs pass on."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Undefined:
    """A primitive that has a type and a shape but was never given values."""

    dtype: np.dtype[Any]
    shape: tuple[int, ...]


@dataclass(frozen=True)
class Structure:
    """Named components under a type name such as `EXT`."""

    type: str
    components: dict[str, "Node"] = field(default_factory=dict)


@dataclass(frozen=True)
class StructureArray:
    """Structures of one type; `shape` is in NumPy order and `cells` in C order."""

    type: str
    shape: tuple[int, ...]
    cells: tuple[Structure, ...]


Node: TypeAlias = NDArray[Any] | Undefined | Structure | StructureArray
"""Primitives are arrays in NumPy order: `S<n>` for text, `bool` for logicals."""


@dataclass(frozen=True)
class Remainder:
    """The components of an NDF that a dataset has no field for, such as WCS, AXIS and QUALITY.

    They are written again only beside a main array of the same name, shape and origin.
    """

    array: str
    shape: tuple[int, ...]
    origin: tuple[int, ...]
    components: dict[str, Node]


def find(node: Node | None, *path: str) -> Node | None:
    """The object at the end of a path of component names, if there is one."""
    for name in path:
        node = node.components.get(name) if isinstance(node, Structure) else None
    return None if isinstance(node, Undefined) else node


def replaced(node: Node | None, path: tuple[str, ...], value: Node | None) -> Structure:
    """A copy of a structure with `value` at the end of `path`, or with nothing there for None."""
    assert isinstance(node, Structure)
    name, components = path[0], dict(node.components)
    inner = replaced(components[name], path[1:], value) if path[1:] else value
    if inner is None:
        components.pop(name, None)
    else:
        components[name] = inner
    return Structure(node.type, components)


def bad_value(dtype: np.dtype[Any]) -> Any:
    """The number that marks a missing value: the type's lowest, or its highest if unsigned."""
    if dtype.kind == "f":
        return np.finfo(dtype).min
    limits = np.iinfo(dtype)
    return dtype.type(limits.max if dtype.kind == "u" else limits.min)
