"""Header cards: their values, and which of an input's may be shown in another file."""

import re
import threading
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from drengine.formats.text import CARD_LENGTH, encode, standard_cards
from drengine.model.errors import BadDataError

_STORAGE = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS.*|N?EXTEND|[PG]COUNT|GROUPS|BLOCKED|END|INHERIT|DRENGINE"
    r"|EXT(NAME|VER|LEVEL)|HDU(NAME|CLAS.)|BSCALE|BZERO|BLANK|BUNIT|DATAM(IN|AX)|CHECKSUM|DATASUM"
    r"|TFIELDS|THEAP|(T(TYPE|FORM|UNIT|NULL|SCAL|ZERO|DISP|DIM|BCOL)|P(TYPE|SCAL|ZERO))\d+"
)
_COORDINATES = re.compile(
    r"((C(TYPE|UNIT|RVAL|DELT|RPIX|ROTA|NAME|RDER|SYER|ZPHS|PERI|[PQ]DIS|[PQ]ERR)|D[PQ]|LBOUND)\d+"
    r"|(PC|CD|PV|PS)(\d+_\d+|\d{6})|PROJP\d|WCS(AXES|NAME)|L(ON|AT)POLE|EQUINOX|RADEC?SYS"
    r"|REST(FRE?Q|WAV)|SPECSYS|SSYS(OBS|SRC)|VEL(OSYS|ANGL|REF)|ZSOURCE)[A-Z]?"
    r"|EPOCH|ALTR(VAL|PIX)|[AB]P?_(ORDER|DMAX|\d+_\d+)|D2IM.*|AXISCORR"
)
_STANDARD_FORM = re.compile(r"[A-Z0-9_-][A-Z0-9_ -]{7}= |HIERARCH .+=|COMMENT |HISTORY | {8}")
_COMMENTARY = ("COMMENT", "HISTORY", "")
_WARNINGS_LOCK = threading.RLock()  # the warning filters belong to the whole process


@contextmanager
def caught_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Collects astropy's complaints, which it would otherwise print."""
    with _WARNINGS_LOCK, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


def keyword(card: str) -> str:
    return card.partition("=")[0].strip() if card.startswith("HIERARCH ") else card[:8].strip()


def value(card: str) -> Any:
    """The value of a card, or None if it has none."""
    from astropy.io import fits

    try:
        with caught_warnings():
            parsed = fits.Card.fromstring(standard_cards([card])[0]).value
    except (fits.VerifyError, ValueError) as error:
        raise BadDataError(f"its header card {card.strip()!r} is damaged") from error
    return None if isinstance(parsed, fits.Undefined) else parsed


def descriptive(header: Iterable[str]) -> tuple[str, ...]:
    """The cards that say more than how one HDU is stored."""
    kept = (group for group in _continued(header) if not _STORAGE.fullmatch(keyword(group[0])))
    return tuple(card for group in kept for card in group)


def portable(header: Iterable[str]) -> list[str]:
    """The cards that are legal and true beside another array, each with any CONTINUE."""
    shown, seen = [], set()
    for group in _continued(descriptive(standard_cards(header))):
        card, name = "".join(group), keyword(group[0])
        is_repeat = name in seen and name not in _COMMENTARY
        if not is_repeat and not _is_coordinate(name) and _is_legal(card):
            shown.append(card)
            seen.add(name)
    return shown


def fingerprint(header: Iterable[str]) -> int:
    """A number that changes when a descriptive card is edited."""
    return zlib.crc32(encode("".join(card.strip() for card in descriptive(header))))


def _continued(header: Iterable[str]) -> list[list[str]]:
    groups: list[list[str]] = []
    for card in header:
        if groups and card.startswith("CONTINUE"):
            groups[-1].append(card)
        else:
            groups.append([card])
    return groups


def _is_coordinate(name: str) -> bool:
    return _COORDINATES.fullmatch(name) is not None


def _is_legal(card: str) -> bool:
    from astropy.io import fits

    name = keyword(card)
    if name.startswith("HIERARCH"):  # astropy takes `HIERARCH BSCALE` for BSCALE
        name = name.removeprefix("HIERARCH").strip().upper()
        if _STORAGE.fullmatch(name) or _is_coordinate(name):
            return False
    if not _STANDARD_FORM.match(card) or (name in _COMMENTARY and len(card) > CARD_LENGTH):
        return False
    try:
        with caught_warnings() as complaints:
            fits.Card.fromstring(card).verify("exception")
    except (fits.VerifyError, ValueError):
        return False
    return not complaints
