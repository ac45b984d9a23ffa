"""Where an input says that its pixels lie on the sky, as FITS keywords for axes 1 and 2.

Every format keeps a header, so that is how the keywords travel. An NDF's WCS component overrules
its header, which Starlink's programs do not keep up to date.
"""

import math
import re
import threading
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from drengine.model import units
from drengine.model.dataset import Dataset
from drengine.model.header import Header, card, cards_by_keyword
from drengine.model.sky_frame import sky_cards
from drengine.model.tree import find

Keywords = dict[str, str | float]

AST_LOCK = threading.RLock()
"""AST keeps global state while it calls back into Python."""

_LONGITUDE, _LATITUDE = r"RA--|\wLON|\w\wLN", r"DEC-|\wLAT|\w\wLT"
_TEXT = re.compile(r"CTYPE[12]|RADEC?SYS|PS[12]_\d+")
_NUMBER = re.compile(
    r"C(RVAL|RPIX|DELT|ROTA)[12]|(PC|CD)[12]_[12]|PV[12]_\d+|L(ON|AT)POLE|EQUINOX|EPOCH"
)
_DISTORTION = re.compile(r"[AB]P?_ORDER|C[PQ]DIS[12]|D2IM.*")
_OLD_MATRIX = re.compile(r"(PC|CD)00(\d)00(\d)")
_DATES = ("MJD-OBS", "DATE-OBS")
_INVALID = "its keywords do not make a valid projection"


class NotCarriedError(Exception):
    """There is a sky WCS, but it cannot be put beside a spectral axis. The text says why."""


def sky_keywords(dataset: Dataset) -> Keywords:
    """For the last two axes of its signal or spectrum. Empty if it has none that can be written."""
    try:
        return stated_keywords(dataset)
    except NotCarriedError:
        return {}


def stated_keywords(dataset: Dataset) -> Keywords:
    shape = pixel_shape(dataset)
    # FTS-2's pixels are bolometers, which move over the sky. A map of ours has its own grid.
    if not shape or "sky_grid" in dataset:
        return {}
    if (dump := _frame_set_dump(dataset, shape)) is not None:
        has_sky = any(line.endswith("Begin SkyFrame") for line in dump)
        return _from_frame_set(dump, shape) if has_sky and not _is_raw(dataset) else {}
    return _from_cards(dataset.header) if _has_sky(dataset.header) and not _is_raw(dataset) else {}


def pixel_shape(dataset: Dataset) -> tuple[int, ...]:
    """(y, x), or nothing if the pixels are no image."""
    name = "spectrum" if "spectrum" in dataset else "signal"
    shape = np.shape(dataset.arrays[name]) if name in dataset else ()
    return shape[-2:] if len(shape) == 3 or (len(shape), name) == (4, "signal") else ()


def with_sky_in_header(dataset: Dataset) -> Dataset:
    """For a format that has no place for an NDF's WCS component."""
    if dataset.remainder is None or "WCS" not in dataset.remainder.components:
        return dataset
    return replace(dataset, header=header_with(dataset.header, sky_keywords(dataset)))


def header_with(header: tuple[str, ...], keywords: Keywords) -> tuple[str, ...]:
    """With these in place of any sky axes that it had."""
    if not keywords and not _has_sky(header):
        return header
    old = (_TEXT, _NUMBER, _DISTORTION, _OLD_MATRIX, re.compile(r"CUNIT[12]|(PC|CD)[12]_\d|END"))
    kept = (one for one in header if not any(kind.fullmatch(one[:8].strip()) for kind in old))
    return (*kept, *(card(name, value) for name, value in keywords.items()))


def frame_set_of(keywords: Keywords, header: tuple[str, ...] = ()) -> Any:
    """AST's, from the grid to the sky. The header's date is the epoch, which FK4 depends on."""
    from starlink import Ast

    dates = [one for name, one in cards_by_keyword(header).items() if name in _DATES]
    for extra in dates, []:
        channel = Ast.FitsChan()
        for one in (*(card(name, value) for name, value in keywords.items()), *extra):
            channel.putfits(one, False)
        channel.clear("Card")
        try:
            frames = channel.read()
        except (Ast.AstError, UnicodeError):  # Some of its messages are not text.
            continue
        if frames is not None and frames.getframe(Ast.CURRENT).isaskyframe():
            return frames
    raise NotCarriedError(_INVALID)


def unfolded(elements: Iterable[str]) -> list[str]:
    """AST's lines, from the elements of a WCS component. A plus sign continues a line."""
    lines: list[str] = []
    for piece in elements:
        lines.append((lines.pop() if piece[:1] == "+" and lines else "") + piece[1:])
    return [line.strip() for line in lines]


def _is_raw(dataset: Dataset) -> bool:
    header = Header(dataset.header)
    return header.is_fts2 or bool(header.text("SUBARRAY") and "JCMTSTATE" in dataset.extensions)


def _has_sky(cards: tuple[str, ...]) -> bool:
    header = Header(one for one in cards if one.startswith("CTYPE"))
    kinds = [header.text(f"CTYPE{axis}")[:4] for axis in (1, 2)]
    return any(
        re.fullmatch(_LONGITUDE, one) and re.fullmatch(_LATITUDE, other)
        for one, other in (kinds, kinds[::-1])
    )


def _from_cards(cards: tuple[str, ...]) -> Keywords:
    """In degrees and with no CD matrix, which would overrule the spectral axis's CDELT."""
    header, texts = Header(cards), dict[str, str]()
    numbers = {"CRPIX1": 0.0, "CRPIX2": 0.0, "CRVAL1": 0.0, "CRVAL2": 0.0}
    for name in cards_by_keyword(cards):
        modern = _OLD_MATRIX.sub(r"\1\2_\3", name)
        if _DISTORTION.fullmatch(name) or re.search(r"-(TAB|TNX|ZPX)$", header.text("CTYPE1")):
            raise NotCarriedError("it has a distortion or a table, which a cube cannot have")
        if re.fullmatch(r"(PC|CD)[12]_[3-9]", modern) and header.number(name):
            raise NotCarriedError("the sky position changes from sample to sample")
        if _TEXT.fullmatch(name):
            texts[name.replace("RADECSYS", "RADESYS")] = header.text(name)
        elif _NUMBER.fullmatch(modern):
            if (value := header.number(name)) is None:
                raise NotCarriedError(f"its {name} is no number")
            numbers[modern] = value
    if "EPOCH" in numbers:
        numbers.setdefault("EQUINOX", numbers.pop("EPOCH"))
    _settle_matrix(numbers)
    for axis in 1, 2:
        unit = header.text(f"CUNIT{axis}") or "deg"
        if not (size := 1.0 if unit == "deg" else units.size(unit, "deg")):
            raise NotCarriedError(f"its CUNIT{axis} is no angle")
        numbers[f"CRVAL{axis}"] *= size
        numbers[f"CDELT{axis}"] = size * numbers.get(f"CDELT{axis}", 1.0)
        texts[f"CUNIT{axis}"] = "deg"
    keywords: Keywords = {**texts, **numbers}
    _check_projection(keywords)
    return keywords


def _check_projection(keywords: Keywords) -> None:
    """Both libraries must take it. wcslib is the stricter."""
    from astropy.wcs import Wcsprm

    cards = "".join(card(name, value) for name, value in keywords.items())
    try:
        wcs = Wcsprm(cards.encode("ascii"), warnings=False)
        wcs.set()
    except (ValueError, RuntimeError):
        raise NotCarriedError(_INVALID) from None
    if not np.linalg.det(wcs.get_pc()) * wcs.get_cdelt().prod():
        raise NotCarriedError(_INVALID)
    with AST_LOCK:
        frame_set_of(keywords)


def _settle_matrix(numbers: dict[str, float]) -> None:
    """PC overrules CD, and either of them CROTA."""
    cells = [f"{row}_{column}" for row in (1, 2) for column in (1, 2)]
    matrix = [numbers.pop(f"CD{cell}", 0.0) for cell in cells]
    angle = math.radians(numbers.pop("CROTA2", 0.0))
    numbers.pop("CROTA1", None)
    if any(f"PC{cell}" in numbers for cell in cells):
        return
    if not any(matrix) and angle:
        first, second = (numbers.get(f"CDELT{axis}", 1.0) for axis in (1, 2))
        cos, sin = math.cos(angle), math.sin(angle)
        matrix = [first * cos, -second * sin, first * sin, second * cos]
    if any(matrix):
        for axis, row in (1, matrix[:2]), (2, matrix[2:]):
            numbers[f"CDELT{axis}"] = step = math.copysign(math.hypot(*row), row[axis - 1]) or 1.0
            numbers |= {f"PC{axis}_{column}": one / step for column, one in enumerate(row, 1)}


def _frame_set_dump(dataset: Dataset, shape: tuple[int, ...]) -> list[str] | None:
    """The lines of an NDF's WCS component. One that is of other pixels says nothing."""
    rest = dataset.remainder
    text = find(rest.components.get("WCS"), "DATA") if rest else None
    if rest is None or not isinstance(text, np.ndarray) or text.dtype.kind != "S":
        return None
    elements = text.ravel().tolist() if rest.shape[-2:] == shape else ()
    return unfolded(one.decode("latin-1").ljust(text.itemsize) for one in elements)


def _from_frame_set(dump: list[str], shape: tuple[int, ...]) -> Keywords:
    if isinstance(cards := sky_cards(tuple(dump), shape), str):
        raise NotCarriedError(cards)
    if cards and not _has_sky(cards):
        raise NotCarriedError("its coordinates are not fixed on the sky")
    return _from_cards(cards) if cards else {}
