"""An HDS file in either encoding."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from drengine.formats.hds import v4_reader, v5_reader
from drengine.formats.hds.components import string
from drengine.formats.hds.types import Container, type_name
from drengine.model.tree import Node, Structure, StructureArray, Undefined

SIGNATURES = (*v4_reader.SIGNATURES, v5_reader.SIGNATURE)

_CELLS_OUTLINED = 7


def read(file: BinaryIO) -> Container:
    """Read the whole tree. Primitives are native-endian and keep their bad values."""
    is_v4 = file.read(4) in v4_reader.SIGNATURES
    return v4_reader.read(file) if is_v4 else v5_reader.read(file)


def outline(file: BinaryIO) -> Iterator[str]:
    """The encoding, then one line for each object, with dimensions in Starlink's order."""
    container = read(file)
    yield container.encoding
    yield from _outline(container.name, container.root, "")


def _outline(name: str, node: Node, indent: str) -> Iterator[str]:
    inner = indent + "  "
    if isinstance(node, Structure):
        yield f"{indent}{name} <{node.type}>"
        for component_name, component in node.components.items():
            yield from _outline(component_name, component, inner)
    elif isinstance(node, StructureArray):
        yield f"{indent}{name}{_dimensions(node.shape)} <{node.type}>"
        for number, cell in enumerate(node.cells[:_CELLS_OUTLINED], start=1):
            yield from _outline(f"cell {number}", cell, inner)
        if len(node.cells) > _CELLS_OUTLINED:
            yield f"{inner}and {len(node.cells) - _CELLS_OUTLINED} more"
    else:
        yield f"{indent}{name}{_dimensions(node.shape)} <{type_name(node.dtype)}>{_value(node)}"


def _dimensions(shape: tuple[int, ...]) -> str:
    return f"({','.join(map(str, reversed(shape)))})" if shape else ""


def _value(primitive: Node) -> str:
    if isinstance(primitive, Undefined):
        return " undefined"
    if not isinstance(primitive, np.ndarray) or primitive.ndim:
        return ""
    return f" {string(primitive)!r}" if primitive.dtype.kind == "S" else f" {primitive[()]!s}"
