"""How our own tables lay arrays out as columns, and the manifest that records it."""

import base64
import math
import re
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from drengine.formats import text
from drengine.formats.manifest import ArrayEntry, Manifest
from drengine.formats.table.lines import Line

COUNTER = "sample"
"""The first column, where there is no position or wavenumber to put there."""

_MARK = "drengine:"
_PIECE = re.compile(rf"\s*{_MARK}([A-Za-z0-9+/=]{{4,}})\W*")
_PIECE_LENGTH = 30_000  # a spreadsheet's cell holds 32767 characters


class TableManifest(Manifest):
    """A manifest with what only a table needs. The arrays are in the order of their columns."""

    arrays: dict[str, ArrayEntry] = Field(default_factory=dict)
    header: tuple[str, ...] = ()
    resolution: tuple[float | None, ...] = ()
    """Of a spectrum: one value, or one for each pixel. No column could hold it."""

    @classmethod
    def among(cls, lines: list[Line]) -> Self | None:
        """The manifest in a table's comments, if the table is ours."""
        matches = (_PIECE.fullmatch(line.text) for line in lines if line.is_comment)
        if not (encoded := "".join(match[1] for match in matches if match)):
            return None
        try:
            decoded = base64.b64decode(encoded).decode()
        except ValueError:
            decoded = ""
        return cls.from_json(decoded)

    def comments(self) -> list[str]:
        """In Base64, which has nothing that a spreadsheet would split or change."""
        encoded = base64.b64encode(self.to_json().encode()).decode()
        return [_MARK + piece for piece in text.pieces(encoded, _PIECE_LENGTH)]

    def headings(self) -> Iterator[str]:
        """`spectrum_2_5` holds `spectrum[:, 2, 5]`."""
        for name, entry in self.arrays.items():
            for index in np.ndindex(by_row(name, entry.shape)[1:]):
                yield "_".join([name, *map(str, index)])


def by_row(name: str, shape: tuple[int, ...]) -> tuple[int, ...]:
    """An array's shape with the axis of the rows first."""
    return (shape[1], shape[0], *shape[2:]) if _has_scan_axis(name, shape) else shape


def as_columns(name: str, values: NDArray[Any]) -> NDArray[Any]:
    ordered = values.swapaxes(0, 1) if _has_scan_axis(name, values.shape) else values
    return ordered.reshape(len(ordered), math.prod(ordered.shape[1:]))


def from_columns(name: str, columns: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    ordered = columns.reshape(by_row(name, shape))
    return np.ascontiguousarray(ordered.swapaxes(0, 1) if _has_scan_axis(name, shape) else ordered)


def _has_scan_axis(name: str, shape: tuple[int, ...]) -> bool:
    return name in ("signal", "variance") and len(shape) == 4
