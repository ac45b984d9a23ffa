"""Naming the arrays of a FITS file that another program wrote."""

from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

from numpy.typing import NDArray

from drengine.formats import units
from drengine.formats.fits import cards
from drengine.formats.fits.hdus import Hdu
from drengine.formats.fits.values import column_names, read_column, read_image
from drengine.formats.ndf.values import with_nan
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError

_MAIN = ("signal", "spectrum")
_SAMPLED = (*_MAIN, "position", "laser", "time", "position_time", "wavenumber", "variance")
_NEVER_MAIN = (
    *_SAMPLED,
    *("quality", "zpd", "hot", "ambient", "off_axis", "opd_factor", "time_constant"),
)


class _Found(NamedTuple):
    name: str
    values: NDArray[Any]
    unit: str
    hdu: Hdu


def read_foreign(file: BinaryIO, hdus: list[Hdu], source: str) -> Dataset:
    """Every image, and the columns of any table that holds positions or signals."""
    found = [array for hdu in hdus for array in _arrays_in(file, hdu)]
    if not found:
        raise BadDataError("it holds no image, and no table with a SIGNAL or POSITION column")
    named = _named(found)
    header = _header(hdus[0], next((named[name].hdu for name in _MAIN if name in named), hdus[0]))

    arrays = {name: array.values for name, array in named.items()}
    stated = {name: array.unit for name, array in named.items() if array.unit}
    for name, wanted in (units.STANDARD | {"position": _position_unit(header)}).items():
        if name in stated:
            what = f"{name.upper()} in {named[name].hdu}"
            arrays[name] = units.converted(arrays[name], stated[name], wanted, what)
            stated[name] = wanted
    return Dataset(arrays, header, stated, source=source)


def _arrays_in(file: BinaryIO, hdu: Hdu) -> Iterator[_Found]:
    if hdu.text("ZIMAGE") == "True":
        raise BadDataError(f"{hdu} is a tile-compressed image: unpack it with funpack first")
    if hdu.is_image:
        yield _Found(hdu.name, read_image(file, hdu), hdu.text("BUNIT"), hdu)
    names = column_names(hdu)
    if hdu.name in _SAMPLED and len(names) == 1:
        names = [hdu.name]
    is_about_samples = not {*_MAIN, "position"}.isdisjoint(names)
    for number, name in enumerate(names, start=1):
        if name == "fts_pos" and hdu.name.endswith(("jcmtstate", "framedata")):
            values = read_column(file, hdu, number)
            if values.dtype.kind == "f":  # Starlink's bad value may have been copied as it was
                values = with_nan(values, "FTS_POS")
            yield _Found("position", values, hdu.text(f"TUNIT{number}"), hdu)
        elif is_about_samples and name in _SAMPLED:
            yield _Found(name, read_column(file, hdu, number), hdu.text(f"TUNIT{number}"), hdu)


def _named(found: list[_Found]) -> dict[str, _Found]:
    """Unless an array says that it is the main one, the first that could be is `signal`."""
    needs_main = all(array.name not in _MAIN for array in found)
    named: dict[str, _Found] = {}
    for array in found:
        name = array.name
        if needs_main and name not in _NEVER_MAIN:
            name, needs_main = "signal", False
        if name in named and name in _NEVER_MAIN:
            raise BadDataError(
                f"both {named[name].hdu} and {array.hdu} hold {name.upper()}: rename one"
            )
        named[name if name and name not in named else f"hdu_{array.hdu.number}"] = array
    return named


def _header(primary: Hdu, main: Hdu) -> tuple[str, ...]:
    """The primary header, then whatever only the main array's own header says."""
    header = cards.descriptive(primary.cards)
    known = set(map(cards.keyword, header)) - {"CONTINUE"}
    if main is primary:
        return header
    return header + tuple(c for c in cards.descriptive(main.cards) if cards.keyword(c) not in known)


def _position_unit(header: tuple[str, ...]) -> str:
    """FTS-2 positions stay the stage's millimetres, as in its NDFs."""
    return "mm" if any(cards.keyword(card) in ("FTS_CNTR", "FTS_MODE") for card in header) else "cm"
