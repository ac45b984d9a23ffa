"""Naming the arrays of a FITS file that another program wrote."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drengine.formats.fits import cards
from drengine.formats.fits.hdus import Hdu
from drengine.formats.fits.values import column_names, read_column, read_image
from drengine.formats.limits import current
from drengine.formats.naming import (
    Column,
    as_read,
    dataset_of,
    name_columns,
    roles_in_a_named_table,
    with_position_title,
)
from drengine.formats.ndf.values import with_nan
from drengine.formats.titles import meaning_of
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError

_MAIN = ("signal", "spectrum")
_SAMPLED = (*_MAIN, "position", "laser", "time", "position_time", "wavenumber", "variance")
_NEVER_MAIN = (
    *_SAMPLED,
    *("quality", "zpd", "hot", "ambient", "off_axis", "opd_factor", "time_constant"),
)
_COMPANION = re.compile(r"dark|flat|bias|err(or)?|uncert\w*|mask|dq|weights?")
_TILING = re.compile(
    r"Z(IMAGE|SIMPLE|TENSION|EXTEND|BITPIX|NAXIS\d*|TILE\d+|CMPTYPE|NAME\d+|VAL\d+|[PG]COUNT"
    r"|QUANTIZ|DITHER0|BLANK|SCALE|ZERO|HECKSUM|DATASUM)"
)


class _Found(NamedTuple):
    name: str
    values: NDArray[Any]
    unit: str
    hdu: Hdu


def read_foreign(file: BinaryIO, hdus: list[Hdu], source: str) -> Dataset:
    """A plain table is named as in any other format. Otherwise every image is kept."""
    if current().columns or _is_a_plain_table(hdus):
        columns = [column for hdu in hdus for column in _columns_in(file, hdu)]
        main = next((hdu for hdu in hdus if hdu.is_image or column_names(hdu)), hdus[0])
        dataset = name_columns(columns, source, _header(hdus[0], main), roles_in_a_named_table)
    else:
        named = _named(
            _with_opd_as_position([one for hdu in hdus for one in _arrays_in(file, hdu)])
        )
        main = next((named[name].hdu for name in _MAIN if name in named), hdus[0])
        dataset = _as_stored(named, source, _header(hdus[0], main))
    return _with_opd_axis(dataset, main)


def _as_stored(named: dict[str, _Found], source: str, header: tuple[str, ...]) -> Dataset:
    """Unlike `dataset_of`, this reorders no axes and leaves an image of errors as it is."""
    if not named:
        raise BadDataError("it holds no image, and no table with a SIGNAL or POSITION column")
    arrays, stated = {}, dict[str, str]()
    for name, (_, values, unit, hdu) in named.items():
        arrays[name], unit = as_read(name, values, unit, header, f"{name.upper()} in {hdu}")
        stated |= {name: unit} if unit else {}
    if (position := named.get("position")) and position.hdu.is_image:
        header = with_position_title(header, position.hdu.name)
    return Dataset(arrays, header, stated, source=source)


def _is_a_plain_table(hdus: list[Hdu]) -> bool:
    """One table and no image, unless it has just the names that we use ourselves."""
    tables = [names for hdu in hdus if (names := column_names(hdu))]
    if len(tables) != 1 or any(hdu.is_image for hdu in hdus) or set(tables[0]) <= set(_SAMPLED):
        return False
    return not {"signal", "position"} <= set(tables[0])


def _columns_in(file: BinaryIO, hdu: Hdu) -> Iterator[Column]:
    if hdu.is_image:
        title = hdu.text("EXTNAME") or ("PRIMARY" if hdu.number == 0 else "")
        yield Column(title, hdu.image_shape, partial(read_image, file, hdu), str(hdu), _unit(hdu))
    for number in range(1, len(column_names(hdu)) + 1):
        title, form = hdu.text(f"TTYPE{number}"), hdu.text(f"TFORM{number}")
        if not re.search("[ALX]", form):
            values = read_column(file, hdu, number)
            yield Column.holding(title, values, hdu.text(f"TUNIT{number}"))


def _unit(hdu: Hdu) -> str:
    return hdu.text("BUNIT") or hdu.text("UNITS") or hdu.text("UNIT")


def _commented_unit(hdu: Hdu, axis: int) -> str:
    """The standard lets a card's comment start with the unit, in square brackets."""
    pattern = rf"(CDELT|CRVAL){axis} *=[^/]*/ *\[(.+?)\]"
    return next((found[2] for card in hdu.cards if (found := re.match(pattern, card))), "")


def _with_opd_axis(dataset: Dataset, hdu: Hdu) -> Dataset:
    """Positions from a linear world coordinate, if there are no others."""
    shape = hdu.image_shape
    if "position" in dataset or "signal" not in dataset or dataset["signal"].shape != shape:
        return dataset
    titles = {axis: hdu.text(f"CTYPE{axis}") for axis in range(1, len(shape) + 1)}
    axis = next((axis for axis in titles if meaning_of(titles[axis]).role == "position"), None)
    if axis is None:
        return dataset
    step = hdu.real(f"CD{axis}_{axis}", 0) or (
        hdu.real(f"CDELT{axis}", 0) * hdu.real(f"PC{axis}_{axis}", 1)
    )
    if not step:
        raise BadDataError(f"{hdu} has CTYPE{axis} = '{titles[axis]}', but no CDELT{axis}")
    pixels = np.arange(1.0, shape[-axis] + 1) - hdu.real(f"CRPIX{axis}", 0)
    position = hdu.real(f"CRVAL{axis}", 0) + step * pixels
    unit = hdu.text(f"CUNIT{axis}") or _commented_unit(hdu, axis)
    along, signal = (
        Column.holding(titles[axis], position, unit),
        Column.holding("signal", dataset["signal"]),
    )
    roles = {
        "position": [replace(along, dimensions=(str(axis),))],
        "signal": [replace(signal, dimensions=tuple(map(str, reversed(titles))))],
    }
    named = dataset_of(roles, dataset.source, dataset.header)
    arrays, stated = {**dataset.arrays, **named.arrays}, {**dataset.units, **named.units}
    return replace(dataset, arrays=arrays, units=stated, header=named.header)


def _with_opd_as_position(found: list[_Found]) -> list[_Found]:
    if any(array.name == "position" for array in found):
        return [one for one in found if one.name != "opd" or one.hdu.is_image]
    is_position = [meaning_of(array.name).role == "position" for array in found]
    return [
        one._replace(name="position") if it_is else one
        for one, it_is in zip(found, is_position, strict=True)
    ]


def _arrays_in(file: BinaryIO, hdu: Hdu) -> Iterator[_Found]:
    if hdu.is_image:
        unit = _unit(hdu) or meaning_of(hdu.name).unit
        if meaning_of(hdu.name).role == "position":
            unit = unit or hdu.text("CUNIT1")
        yield _Found(hdu.name, read_image(file, hdu), unit, hdu)
    names = column_names(hdu)
    if hdu.name in _SAMPLED and len(names) == 1:
        names = [hdu.name]
    is_about_samples = not {*_MAIN, "position", "opd"}.isdisjoint(names)
    for number, name in enumerate(names, start=1):
        if name == "fts_pos" and hdu.name.endswith(("jcmtstate", "framedata")):
            values = read_column(file, hdu, number)
            if values.dtype.kind == "f":  # Starlink's bad value may have been copied as it was
                values = with_nan(values, "FTS_POS")
            yield _Found("position", values, hdu.text(f"TUNIT{number}"), hdu)
        elif name == "opd" or (is_about_samples and name in _SAMPLED):
            yield _Found(name, read_column(file, hdu, number), hdu.text(f"TUNIT{number}"), hdu)


def _named(found: list[_Found]) -> dict[str, _Found]:
    """Unless an array says that it is the main one, the first that could be is `signal`."""
    free = [array for array in found if array.name not in _NEVER_MAIN]
    likely = [one for one in free if one.name == "sci" or meaning_of(one.name).role == "signal"]
    possible = [one for one in free if not _COMPANION.fullmatch(one.name)]
    has_main = any(array.name in _MAIN for array in found)
    main = None if has_main else next(iter(likely or possible or free), None)
    named: dict[str, _Found] = {}
    for array in found:
        name = "signal" if array is main else array.name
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
    own = (card for card in cards.descriptive(main.cards) if cards.keyword(card) not in known)
    return header + tuple(card for card in own if not _TILING.fullmatch(cards.keyword(card)))
