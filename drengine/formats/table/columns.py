"""Naming the columns of a table that another program wrote."""

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.formats import units
from drengine.formats.table.grid import Grid
from drengine.formats.table.headings import Heading, check_no_unit_is_stated, find_headings
from drengine.model.errors import BadDataError

_ABSCISSAE = {"position", "laser", "wavenumber"}


def name_columns(grid: Grid) -> tuple[dict[str, NDArray[Any]], dict[str, str]]:
    """The arrays and their units. One column gives one axis, and several give two."""
    headings = find_headings(grid)
    arrays, stated = {}, {}
    for name, indices in _columns_by_array(grid, headings).items():
        columns = [grid.values[:, index] for index in indices]
        values = columns[0].copy() if len(columns) == 1 else np.stack(columns, axis=1)
        given = {headings[index].unit if headings else "" for index in indices}
        if name in units.STANDARD and len(indices) > 1:
            raise BadDataError(f"{headings[indices[1]]} is a second {name}: remove one of them")
        if len(given) == 1 and (unit := given.pop()):
            stated[name] = units.STANDARD.get(name, unit)
            if name in units.STANDARD:
                values = units.converted(values, unit, stated[name], str(headings[indices[0]]))
        arrays[name] = values
    if "position" in arrays and "position" not in stated:
        check_no_unit_is_stated(grid.preamble)
    return arrays, stated


def _columns_by_array(grid: Grid, headings: dict[int, Heading]) -> dict[str, list[int]]:
    used = sorted({*grid.filled, *(index for index, heading in headings.items() if heading.text)})
    roles = {index: _role(grid.values[:, index], headings.get(index)) for index in used}
    spectral = [one for one in used if one in headings and units.size(headings[one].unit, "cm-1")]
    if _ABSCISSAE.isdisjoint(roles.values()) and spectral[:1] == used[:1]:
        roles[used[0]] = "wavenumber"
    elif _ABSCISSAE.isdisjoint(roles.values()) and spectral and _is_flux(headings.get(used[0])):
        roles[spectral[0]] = "wavenumber"
    elif _ABSCISSAE.isdisjoint(roles.values()):
        if roles[used[0]] is not None:
            raise BadDataError(
                f"{headings[used[0]]} does not hold positions: head the column that does 'position'"
            )
        roles[used[0]] = "position"
    main = "spectrum" if "wavenumber" in roles.values() else "signal"
    columns = defaultdict(list)
    for index, role in roles.items():
        if role != "counter":
            columns[role or main].append(index)
    if main not in columns:
        raise BadDataError("it has no column for a detector: give the position, then each signal")
    return columns


def _is_flux(heading: Heading | None) -> bool:
    return heading is not None and "Jy" in heading.unit


def _role(values: NDArray[np.float64], heading: Heading | None) -> str | None:
    if heading is None:
        return None
    if heading.role == "counter" and not np.array_equal(values, values[0] + np.arange(len(values))):
        return None
    return heading.role
