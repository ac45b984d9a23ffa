"""The container that files, payloads and recipes exchange."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drengine.model.arrays import as_array
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.keywords import Cards, Value, values_by_keyword
from drengine.model.provenance import HistoryRecord, Provenance
from drengine.model.tree import Node, Remainder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VIEWS = ("hot", "ambient", "extended_hot", "extended_ambient")
"""The blackbodies' interferograms, in a calibration."""
INTERFEROGRAMS = ("signal", *VIEWS)
PARTS = ("point", "list", "slw", "ssw")
"""Further spectra that one output can hold, in arrays named like `point_spectrum`."""
_SHARED_BY_PARTS = (
    "wavenumber",
    "resolution",
    "scan_count",
    "scale_error",
    "ra",
    "dec",
    "detector",
)
POSITION_TITLE = "POSTITLE"
"""The card for a foreign file's own title of its positions, if that does not sound like OPD."""


class MissingArrayError(BadDataError, KeyError):
    """A mapping must raise the second, and users catch the first."""

    __str__ = BadDataError.__str__  # KeyError would put the message in quotes.


@dataclass(frozen=True, eq=False, repr=False)
class Dataset(Mapping[str, NDArray[Any]]):
    """Named arrays with what describes them. Missing values are NaN.

    An input holds `signal` and `position`; an output holds `wavenumber`, `spectrum`, `quality`
    and diagnostics. It is a mapping: reach any array as `dataset["spectrum"]`. Unlike a dict,
    it is always true, and is equal only to itself.
    """

    arrays: Mapping[str, NDArray[Any]]
    """The NumPy arrays by name. Samples or channels come before the pixels."""
    header: tuple[str, ...] = ()
    """80-character FITS cards. `header["OBJECT"]` is a keyword's value."""
    units: Mapping[str, str] = field(default_factory=dict)
    """The unit of each array that has one, by the array's name."""
    title: str = ""
    """What the data are of."""
    label: str = ""
    """What the main array's values are."""
    origin: tuple[int, ...] | None = None
    """The NDF pixel index of the main array's first element, in NumPy order."""
    extensions: Mapping[str, Node] = field(default_factory=dict)
    """The components of an NDF's `MORE`, which outputs pass on."""
    history: tuple[HistoryRecord, ...] = ()
    """What programs did to it, oldest first: each record's `date`, `command` and `text`."""
    provenance: Provenance | None = None
    """Of a reduction's result: its `input`, `parameters`, `sizes`, `steps` and `version`."""
    source: str = ""
    """The file that this was read from, if any."""
    other_sources: tuple[str, ...] = ()
    """Further files that went into it. Like `source`, they are never overwritten by it."""
    remainder: Remainder | None = None
    """What else its NDF held, so that a copy loses nothing."""
    doubts: tuple[str, ...] = ()
    """What reading its file showed that may be wrong. A reduction gives these as warnings."""

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __post_init__(self) -> None:
        if type(self.header) is tuple:
            object.__setattr__(self, "header", Cards(self.header))
        # NumPy would later drop the unit of a quantity without a word.
        stated = {name: without_unit(values) for name, values in self.arrays.items()}
        if units := {name: unit for name, (_, unit) in stated.items() if unit}:
            numbers = {name: np.asarray(_unmasked(stated[name][0])) for name in units}
            object.__setattr__(self, "arrays", {**self.arrays, **numbers})
            object.__setattr__(self, "units", {**self.units, **units})

    @classmethod
    def of(cls, values: Mapping[str, ArrayLike]) -> Self:
        """Make a dataset of arrays by name, such as a dict or an `xarray.Dataset`.

        An array called `header` holds the cards. Units that the arrays state are kept, and masked
        values become NaN.
        """
        if isinstance(values, cls):  # Its arrays alone would lose its units and header.
            return values
        named = {**getattr(values, "coords", {}), **values}  # xarray lists its axes apart
        stated = {name: without_unit(array) for name, array in named.items()}
        arrays = {name: as_array(_unmasked(array)) for name, (array, _) in stated.items()}
        units = {name: unit for name, (_, unit) in stated.items() if unit}
        cards = arrays.pop("header", np.array([])).ravel().tolist()
        header = (card.decode("latin-1") if isinstance(card, bytes) else card for card in cards)
        return cls(arrays, header=tuple(map(str, header)), units=units)

    def __repr__(self) -> str:
        shapes = (f"{name}{list(values.shape)}" for name, values in self.arrays.items())
        return f"<Dataset of {', '.join(shapes) or 'nothing'}>"

    def __contains__(self, name: object) -> bool:
        return name in self.arrays

    def __iter__(self) -> Iterator[str]:
        return iter(self.arrays)

    def __len__(self) -> int:
        return len(self.arrays)

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self.arrays:
            held = ", ".join(self.arrays) or "none"
            raise MissingArrayError(f"{self.name} has no '{name}' array (its arrays: {held})")
        return self.arrays[name]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of the reduction that made it, and those from reading its file."""
        return (*(self.provenance.warnings if self.provenance else ()), *self.doubts)

    @property
    def name(self) -> str:
        """What messages call this dataset."""
        return self.source or "the input"

    @property
    def keywords(self) -> dict[str, Value]:
        """The header's values by keyword, as text, numbers and truth values."""
        return values_by_keyword(self.header)

    @property
    def parts(self) -> tuple[str, ...]:
        """The names that `part` takes: any of `point`, `list`, `slw` and `ssw`."""
        return tuple(name for name in PARTS if f"{name}_spectrum" in self)

    def part(self, name: str) -> Self:
        """One of the further spectra or cubes of a `spire` run, as a dataset of its own."""
        if name.lower() not in self.parts:
            held = ", ".join(self.parts) or "none"
            raise BadParameterError(f"{self.name} has no part {name!r:.40} (its parts: {held})")
        start = f"{name.lower()}_"
        shared = () if f"{start}wavenumber" in self else _SHARED_BY_PARTS
        names = {one: one for one in shared if one in self}
        names |= {one.removeprefix(start): one for one in self if one.startswith(start)}
        return replace(
            self,
            arrays={new: self[old] for new, old in names.items()},
            units={new: self.units[old] for new, old in names.items() if old in self.units},
            header=tuple(one for one in self.header if not one.startswith(("BMAJ ", "BMIN "))),
            origin=None,
            remainder=None,
        )

    # These import their work when they are called, since it needs optional or slow libraries.

    def plot(
        self,
        *pixels: str | int | Sequence[int],
        ghz: bool = False,
        span: Sequence[float] | None = None,
    ) -> "Figure":
        """Return the Matplotlib figure of `drengine plot`, for these pixels or else the brightest.

        A pixel is indices such as `(20, 16)`, or a detector's name. `span` is the `(low, high)`
        range to show, in cm-1 or with `ghz` in GHz. Interferograms are reduced first, with no
        parameters.
        """
        from drengine.notebook.picture import plot

        return plot(self, pixels, ghz, span)

    def to_table(self, pixel: str | int | Sequence[int] | None = None, unit: str = "cm-1") -> Any:
        """Return an astropy `Table` of the axis, `spectrum` and `error`, for one pixel or all.

        `pixel` is indices from 0, or a detector's name. The axis rises, and its `unit` is `cm-1`,
        `GHz`, `um` or `nm`. The values are not converted with it. Interferograms give their
        positions and signal instead.
        """
        from drengine.notebook.tables import to_table

        return to_table(self, pixel, unit)

    def to_specutils(
        self, pixel: str | int | Sequence[int] | None = None, unit: str = "cm-1"
    ) -> Any:
        """Like `to_table`, but return a `specutils.Spectrum`, with channels last and NaN masked."""
        from drengine.notebook.tables import to_specutils

        return to_specutils(self, pixel, unit)

    def to_xarray(self) -> Any:
        """Return an `xarray.Dataset` that shares these arrays. Its attributes hold the header."""
        from drengine.notebook.labelled import to_xarray

        return to_xarray(self)

    def _repr_html_(self) -> str:
        from drengine.notebook.html import to_html

        return to_html(self)

    def _ipython_key_completions_(self) -> list[str]:
        return list(self.arrays)


def without_unit(values: Any) -> tuple[Any, str]:
    """The numbers of a quantity, an astropy column or an xarray or pint array, and their unit."""
    if isinstance(values, list | tuple) and values and hasattr(values[0], "to_value"):
        values = type(values[0])(values)
    stated = None
    if isinstance(attributes := getattr(values, "attrs", None), Mapping):  # xarray, pandas, h5py
        names = (name for name in attributes if str(name).lower() in ("unit", "units"))
        stated = next((attributes[name] for name in names), None)
        stated = stated.decode(errors="replace") if isinstance(stated, bytes) else stated
        held = values.variable.data if hasattr(type(values), "variable") else values
        held = values.values if hasattr(type(values), "iloc") else held
        values = held if hasattr(held, "to_value") or hasattr(held, "magnitude") else values
    for name in "units", "unit":  # pandas would answer with an item of that name
        if hasattr(type(values), name) or name in getattr(values, "__dict__", ()):
            stated = getattr(values, name)
    if stated is None:
        return values, ""
    if hasattr(values, "magnitude"):
        return values.magnitude, f"{stated:~}"
    if hasattr(values, "unmasked"):
        return np.ma.masked_array(values.unmasked.value, values.mask), str(stated)
    return values.value if hasattr(values, "to_value") else values, str(stated)


def _unmasked(values: Any) -> Any:
    if not np.ma.is_masked(values):  # type: ignore[no-untyped-call,unused-ignore]
        return values
    return values.astype(np.result_type(values.dtype, np.float32)).filled(np.nan)
