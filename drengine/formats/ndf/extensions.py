"""The extensions that other programs define: FITS, the mirror positions, and FTS2DR."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.formats.hds.components import is_numeric, lines, members, number, numbers
from drengine.formats.hds.types import characters
from drengine.formats.ndf.arrays import Bounds
from drengine.formats.ndf.values import with_nan
from drengine.formats.text import as_cards, standard_cards
from drengine.model.errors import BadDataError
from drengine.model.tree import Node, Structure, find

FITS = "FITS"
FTS2DR = "FTS2DR"

_POSITION = "FTS_POS"
_POSITION_HOLDERS = ("JCMTSTATE", "FRAMEDATA")
_SPACING = "FTS_WN_FACTOR"
_PHASE_ARRAYS = {"phase_coefficients": "FTS_FPM", "phase_rms": "FTS_STD"}


def read_header(more: Mapping[str, Node]) -> tuple[str, ...]:
    return as_cards(lines(more.get(FITS)))


def set_header(more: dict[str, Node], header: Sequence[str]) -> None:
    if header:
        more[FITS] = characters(standard_cards(header))
    elif read_header(more):
        del more[FITS]


def read_position(more: Mapping[str, Node]) -> NDArray[Any] | None:
    holders = _position_holders(more)
    return _copy_with_nan(find(more[holders[0]], _POSITION), _POSITION) if holders else None


def set_position(more: dict[str, Node], position: NDArray[Any] | None) -> None:
    """Store positions where the input had them; with none, leave none to be read."""
    holders = _position_holders(more)
    if position is None:
        for name in holders:
            more[name] = _with_position(more[name], None)
    else:
        name = (holders or _POSITION_HOLDERS)[0]
        more[name] = _with_position(more.get(name), position)


def is_java_spectrum(more: Mapping[str, Node]) -> bool:
    return find(more.get(FTS2DR), _SPACING) is not None


def java_wavenumber(more: Mapping[str, Node], bounds: Bounds) -> NDArray[np.float64]:
    """Pixel 1 is at wavenumber zero, and stays so when a section is cut from the cube."""
    what = f"MORE.{FTS2DR}.{_SPACING}"
    spacing_per_cm = float(number(find(more[FTS2DR], _SPACING), what))
    if not 0 < spacing_per_cm < np.inf:
        raise BadDataError(f"{what} is {spacing_per_cm}, which cannot be a channel spacing")
    return (np.arange(bounds.shape[0]) + (bounds.origin[0] - 1.0)) * spacing_per_cm


def java_phase(more: Mapping[str, Node], pixel_shape: tuple[int, ...]) -> dict[str, NDArray[Any]]:
    """The phase diagnostics, if they still cover the cube's pixels."""
    arrays = {}
    for name, component in _PHASE_ARRAYS.items():
        if is_numeric(node := find(more.get(FTS2DR), component)):
            values = _copy_with_nan(node, component)
            if (values.shape if name == "phase_rms" else values.shape[1:]) == pixel_shape:
                arrays[name] = values
    return arrays


def java_extension(spacing_per_cm: float | None, arrays: Mapping[str, NDArray[Any]]) -> Structure:
    """FTS2DR, as the Java engine wrote it. A spacing tells its readers that pixel 1 is at zero."""
    components: dict[str, Node] = {}
    if spacing_per_cm is not None:
        components[_SPACING] = np.array(spacing_per_cm, np.float64)
    for name, component in _PHASE_ARRAYS.items():
        if name in arrays and arrays[name].size and is_numeric(np.asarray(arrays[name])):
            components[component] = np.asarray(arrays[name], np.float32)
    return Structure("EXT", components)


def _position_holders(more: Mapping[str, Node]) -> list[str]:
    return [name for name in _POSITION_HOLDERS if is_numeric(find(more.get(name), _POSITION))]


def _with_position(holder: Node | None, position: NDArray[Any] | None) -> Structure:
    components = members(holder)
    components.pop(_POSITION, None)
    if position is not None:
        components[_POSITION] = position
    return Structure(holder.type if isinstance(holder, Structure) else "RTS_ARR", components)


def _copy_with_nan(node: Node | None, what: str) -> NDArray[Any]:
    return with_nan(numbers(node, what).copy(), what)
