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
