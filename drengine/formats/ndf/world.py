"""The coordinates that any NDF's AXIS and WCS components give to its pixels."""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from drengine.formats.hds.components import cells, lines, string
from drengine.formats.ndf.arrays import read_array
from drengine.model.arrays import Floats
from drengine.model.errors import BadDataError
from drengine.model.pixel_sky import AST_LOCK, unfolded
from drengine.model.tree import Remainder, find

_OF_THE_PIXELS = ("GRID", "PIXEL", "AXIS", "FRACTION")
_MOST_POINTS, _PROBES = 1 << 24, 16


class Coordinate(NamedTuple):
    name: str
    axes: tuple[int, ...]
    """Those that it varies along, in NumPy order."""
    values: Floats
    attributes: dict[str, str]


def axis_coordinates(ndf: Remainder) -> Iterator[Coordinate]:
    """They have no names."""
    for axis, cell in enumerate(reversed(cells(ndf.components.get("AXIS")))):
        values = read_array(find(cell, "DATA_ARRAY"), "an AXIS")
        if values.shape == ndf.shape[axis : axis + 1]:
            stated = {"long_name": find(cell, "LABEL"), "units": find(cell, "UNITS")}
            yield Coordinate("", (axis,), values, {key: string(one) for key, one in stated.items()})


def world_coordinates(ndf: Remainder) -> list[Coordinate]:
    """Of the current frame. Angles on the sky are in degrees."""
    if not (elements := lines(find(ndf.components.get("WCS"), "DATA"))):
        return []
    from starlink import Ast

    with AST_LOCK:
        try:
            frames = Ast.Channel(unfolded(elements)).read()
            if not isinstance(frames, Ast.FrameSet) or frames.Nin != len(ndf.shape):
                raise BadDataError("its WCS does not describe its pixels")
            return [] if frames.Domain in _OF_THE_PIXELS else list(_of_frame(frames, ndf.shape))
        except Ast.AstError as error:
            raise BadDataError(f"its WCS cannot be read ({error!s:.200})") from error


def _of_frame(frames: Any, shape: tuple[int, ...]) -> Iterator[Coordinate]:
    from starlink import Ast

    def world_at(indices: Any) -> Floats:
        world = np.array(frames.tran(np.ascontiguousarray(indices[::-1] + 1.0)))
        return np.where(world == Ast.BAD, np.nan, world)

    # Most coordinates vary along one or two axes, and are computed for those alone.
    probes, others = np.random.default_rng(0).integers(shape, size=(2, _PROBES, len(shape)))
    base, varies = world_at(probes.T), []
    for is_moved in np.eye(len(shape), dtype=bool):
        moved = world_at(np.where(is_moved, others, probes).T)
        varies.append(((moved != base) & ~(np.isnan(moved) & np.isnan(base))).any(axis=1))
    for number, along in enumerate(np.transpose(varies), start=1):
        size = tuple(np.where(along, shape, 1))
        if math.prod(size) > _MOST_POINTS:
            continue
        values = world_at(np.indices(size).reshape(len(size), -1))[number - 1]
        symbol, label, unit, domain, system = (
            frames.get(f"{name}({number})")
            for name in ("Symbol", "Label", "InternalUnit", "Domain", "System")
        )
        if domain == "SKY":
            is_longitude = not int(frames.get(f"IsLatAxis({number})"))
            is_offset = frames.get(f"SkyRefIs({number})") != "Ignored"
            values, unit = np.degrees(values), "deg"
            values = values % 360 if is_longitude and not is_offset else values
        attributes = {"long_name": label, "units": unit, "system": system}
        if domain.endswith("SPECTRUM"):
            attributes["standard_of_rest"] = frames.get(f"StdOfRest({number})")
        name = re.sub(r"\W+", "_", symbol).strip("_").lower() or f"world_{number}"
        axes = tuple(map(int, np.flatnonzero(along)))
        yield Coordinate(name, axes, values.reshape([shape[one] for one in axes]), attributes)
