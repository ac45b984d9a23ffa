"""Makes a dataset of the columns or data sets that another program wrote, whatever the format."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.formats import limits
from drengine.formats.choice import chosen
from drengine.formats.titles import Meaning, meaning_of, unit_among_words
from drengine.model import units
from drengine.model.dataset import POSITION_TITLE, Dataset
from drengine.model.errors import BadDataError
from drengine.model.header import Header, card

_AXES = {"position", "laser", "wavenumber"}
_POSITION_UNIT_KEYWORDS = ("OPDUNIT", "POSUNIT", "XUNIT", "XUNITS")
_AXES_WITH_UNITS = ("position", "time", "position_time", "wavenumber")
_NOT_PLAINLY_OPD = re.compile(
    r"mirror|stage|travel|displacement|carriage|mechanical|mpd|encoder|motor|"
    r"steps|counts|ticks|fringes",
    re.I,
)
_HOW_TO_CHOOSE = "or say what is what, as in columns=position=1,signal=2+3"


@dataclass(frozen=True, eq=False)
class Column:
    """A table's column, an image or a data set. Its values are read only if it is used."""

    title: str
    """Empty if it has none."""
    shape: tuple[int, ...]
    load: Callable[[], NDArray[Any]]
    where: str
    """What messages call it."""
    stated_unit: str = ""
    """From anywhere but the title."""
    dimensions: tuple[str, ...] = ()
    """The name of each axis, in a format that has those."""
    is_headed: bool = False
    """Whether the table has headings. pandas leaves that of its row numbers blank."""

    @classmethod
    def holding(cls, title: str, values: NDArray[Any], unit: str = "") -> "Column":
        return cls(title, values.shape, lambda: values, f"'{title:.60}'", unit)

    @property
    def own_title(self) -> str:
        """Without the groups that hold it."""
        return self.title.rpartition("/")[2] if self.title.startswith("/") else self.title

    @cached_property
    def meaning(self) -> Meaning:
        return meaning_of(self.own_title) if self.title or self.is_headed else Meaning("", None, "")

    @property
    def unit(self) -> str:
        return self.stated_unit or self.meaning.unit

    @cached_property
    def values(self) -> NDArray[Any]:
        return self.load()


Roles = dict[str, list[Column]]


def name_columns(
    columns: Sequence[Column],
    source: str,
    header: tuple[str, ...] = (),
    guess: Callable[[Sequence[Column]], Roles] | None = None,
) -> Dataset:
    """By the parameter `columns` if it is given, and else by `guess`."""
    if choice := limits.current().columns:
        roles: Roles = defaultdict(list)
        for name, index, unit in chosen(choice, [one.title for one in columns]):
            column = replace(columns[index], stated_unit=unit) if unit else columns[index]
            roles[name or _role_in_a_list(column, roles)].append(column)
        if "wavenumber" in roles and "signal" in roles and "spectrum" not in roles:
            roles["spectrum"] = roles.pop("signal")
    else:
        roles = (guess or roles_in_a_table)(columns)
    return dataset_of(roles, source, header)


def roles_in_a_table(columns: Sequence[Column], only_named: bool = False) -> Roles:
    """The first column is the axis unless another says so, and what is left are detectors."""
    roles = {column: role_of(column) for column in columns}
    roles = {column: role for column, role in roles.items() if role != "notes"}
    if _AXES.isdisjoint(roles.values()) and roles:
        roles |= _implied_axis(roles)
    main = "spectrum" if "wavenumber" in roles.values() else "signal"
    has_named = only_named and main in roles.values()
    found: Roles = defaultdict(list)
    for column, role in roles.items():
        if main == "signal":
            role = None if role in ("error", "flags", "spectrum") else role
        elif role == "signal" or (role == "time" and len(column.meaning.name) == 1):
            role = None
        if role not in ("counter", "flags") and (role or not has_named):
            found[role or main].append(column)
    if main not in found:
        raise BadDataError("it has no column for a detector: give the position, then each signal")
    return found


def roles_in_a_named_table(columns: Sequence[Column]) -> Roles:
    """Formats with metadata often carry housekeeping, so a column called `signal` stands alone."""
    return roles_in_a_table(columns, only_named=True)


def role_of(column: Column) -> str | None:
    """What its title says, unless its values or its unit deny that."""
    name, role, _ = column.meaning
    if role == "wavelength":
        return "wavenumber" if column.unit else None
    if name.lower().startswith("freq") and units.is_spectral(column.unit):
        return "wavenumber"
    if role == "counter" and (len(column.shape) != 1 or (np.diff(column.values) != 1).any()):
        return None
    if role == "time" and len(name) == 1:  # As often, T is a transmission or a temperature.
        is_clock = len(column.shape) == 1 and not (np.diff(column.values) <= 0).any()
        return role if is_clock and units.size(column.unit or "s", "s") else None
    return role


def _implied_axis(roles: dict[Column, str | None]) -> dict[Column, str]:
    first, spectral = next(iter(roles)), [one for one in roles if units.is_spectral(one.unit)]
    if spectral and (spectral[0] is first or "Jy" in first.unit):
        return {spectral[0]: "wavenumber"}
    if len(roles) == 1 or (roles[first] == "signal" and _swings(first)):
        return {}
    if roles[first] == "counter" and all(map(_swings, list(roles)[1:])):
        return {}  # Sample numbers beside detectors, for `step`.
    if first.meaning.name.lower() in ("wavelength", "lambda"):
        raise BadDataError(f"{first.where} needs its unit, as in 'wavelength (um)'")
    if roles[first] not in (None, "signal", "spectrum", "error", "flags"):
        raise BadDataError(
            f"{first.where} does not hold positions: head the column that does 'position', "
            f"{_HOW_TO_CHOOSE}. A signal with no positions takes step, and columns=signal=2"
        )
    return {first: "position"}


def _swings(column: Column) -> bool:
    """As no positions do. A title such as `Interferogram data` can pass for two headings."""
    if len(column.shape) != 1 or column.values.dtype.kind == "c":
        return True
    ways = np.sign(np.diff(column.values.astype(float)))
    return bool(np.count_nonzero(ways[1:] * ways[:-1] < 0) > 0.02 * len(ways))


def _role_in_a_list(column: Column, earlier: Roles) -> str:
    """For `columns=x,a,b`, which reads as a table of those columns alone would."""
    if not earlier:
        is_spectral = role_of(column) == "wavenumber" or units.is_spectral(column.unit)
        return "wavenumber" if is_spectral else "position"
    return "error" if "wavenumber" in earlier and role_of(column) == "error" else "signal"


def dataset_of(roles: Roles, source: str, header: tuple[str, ...]) -> Dataset:
    arrays, stated = {}, dict[str, str]()
    axis = next((roles[name][0] for name in ("position", "wavenumber") if name in roles), None)
    for name, columns in roles.items():
        if len(columns) > 1 and (
            name in _AXES_WITH_UNITS or {len(one.shape) for one in columns} != {1}
        ):
            raise BadDataError(
                f"{columns[1].where} is a second {name}: remove one, {_HOW_TO_CHOOSE}"
            )
        if len({one.shape for one in columns}) > 1:
            raise BadDataError(f"the columns of '{name}' differ in length")
        parts, unit = [_samples_first(one, axis) for one in columns], columns[0].unit
        if name == "position":
            parts[0] = parts[0].ravel() if parts[0].size in parts[0].shape else parts[0]
            unit = unit or unit_among_words(columns[0].meaning.name)
        elif all(one.unit == unit or units.size(one.unit, unit) for one in columns):
            pairs = zip(parts, columns, strict=True)
            parts = [units.converted(part, one.unit, unit, one.where) for part, one in pairs]
        else:
            unit = ""
        values = parts[0] if len(parts) == 1 else np.stack(parts, axis=1)
        arrays[name], unit = as_read(name, values, unit, header, columns[0].where)
        stated |= {name: unit} if unit else {}

    main = "spectrum" if "spectrum" in arrays else "signal"
    if "error" in arrays:
        errors, unit = arrays.pop("error"), stated.pop("error", "")
        if "variance" in arrays or errors.shape != arrays.get(main, errors).shape:
            raise BadDataError(
                f"it does not have one error for each {main}: mend that, {_HOW_TO_CHOOSE}"
            )
        if unit == "%":
            errors, unit = errors / 100 * arrays[main], ""
        wanted = stated.get(main, unit)
        arrays["variance"] = units.converted(errors, unit or wanted, wanted, "the error") ** 2.0
        stated |= {"variance": units.squared(wanted)} if wanted else {}
    if axis and "position" in arrays:
        header = with_position_title(header, axis.own_title)
    names = [one.meaning.name for one in roles.get(main, ())] or [""]
    words = [re.findall(r"[^\W\d_]+|%", name) for name in names]
    shared = " ".join(word for word in words[0] if all(word in own for own in words))
    return Dataset(arrays, header, stated, label=shared if names[1:] else names[0], source=source)


def with_position_title(header: tuple[str, ...], title: str) -> tuple[str, ...]:
    return (*header, card(POSITION_TITLE, title)) if _NOT_PLAINLY_OPD.search(title) else header


def as_read(
    name: str, values: NDArray[Any], unit: str, header: tuple[str, ...], what: str
) -> tuple[NDArray[Any], str]:
    """An array and its unit, which for positions may come from the header."""
    if name == "position" and not unit:
        unit = next(filter(None, map(Header(header).text, _POSITION_UNIT_KEYWORDS)), "")
    if not unit:
        return values, ""
    wanted = _unit_as_read(name, unit, header)
    return units.converted(values, unit, wanted, what), wanted


def _unit_as_read(name: str, unit: str, header: tuple[str, ...]) -> str:
    """Axes are converted as they are read. This must not change: `opd_factor` applies to that."""
    if name != "position":
        return (name in _AXES_WITH_UNITS and units.standard(name)) or unit
    if re.fullmatch("counts?|ct|ticks?", unit, re.I):
        return unit
    return "mm" if any(card[:8].strip() in ("FTS_CNTR", "FTS_MODE") for card in header) else "cm"


def _samples_first(column: Column, axis: Column | None) -> NDArray[Any]:
    """Other programs often put the samples last."""
    if axis is None or axis is column or len(column.shape) < 2:
        return column.values
    if len(axis.shape) == 2 and 1 in axis.shape:
        axis = replace(axis, shape=(max(axis.shape),))
    places = [
        at for at, name in enumerate(column.dimensions) if name and (name,) == axis.dimensions
    ]
    places = places or [at for at, length in enumerate(column.shape) if (length,) == axis.shape]
    usual = int(len(column.shape) == 4)
    if not places or usual in places:
        return column.values
    if len(places) > 1:
        raise BadDataError(f"two axes of {column.where} could be the samples: put those first")
    return np.ascontiguousarray(np.moveaxis(np.asarray(column.values), places[0], usual))
