"""Values in FITS header cards, read leniently: instruments do not all keep to the columns."""

import math
import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

_CARD = re.compile(r"\s*([\w-]+)\s*=\s*(?:'((?:[^']|'')*)'|([^/]*))")

_CARD_LENGTH, _LONGEST_TEXT = 80, 68


def card(keyword: str, value: object, comment: str = "") -> str:
    """One card in the standard's columns. Text that is too long for it is cut short."""
    if isinstance(value, bool):
        field = f"{'T' if value else 'F':>20}"
    elif isinstance(value, int | float):
        field = f"{str(value).upper() if math.isfinite(value) else '':>20}"
    else:
        text = re.sub(r"[\x00-\x1f]", " ", str(value)).replace("'", "''")[:_LONGEST_TEXT]
        field = f"'{text[: len(text) - text.count(chr(39)) % 2]:8}'"
    whole = f"{keyword:8}= {field:20}" + (f" / {comment}" if comment else "")
    return whole[:_CARD_LENGTH].ljust(_CARD_LENGTH)


def cards_by_keyword(cards: Iterable[str]) -> dict[str, str]:
    """Those that have a value."""
    matches = filter(None, map(_CARD.match, reversed([*cards])))
    return {one[1].upper(): one.string for one in matches if (one[2] or one[3] or "").strip()}


def with_cards(cards: Iterable[str], new: Mapping[str, str]) -> tuple[str, ...]:
    """A header in which these cards, by keyword, replace the old ones or are added."""
    left, result = dict(new), []
    for old in cards:
        match = _CARD.match(old)
        result.append(left.pop(match[1].upper(), old) if match else old)
    end = next((at for at, one in enumerate(result) if one.strip() == "END"), len(result))
    return (*result[:end], *left.values(), *result[end:])


@lru_cache(maxsize=64)  # Many stages look into each of an observation's files.
def _values_of(cards: tuple[str, ...]) -> Mapping[str, str]:
    values: dict[str, str] = {}
    for match in filter(None, map(_CARD.match, cards)):
        keyword, quoted, bare = match.groups()
        value = bare if quoted is None else quoted.replace("''", "'")
        values.setdefault(keyword.upper(), value.strip())
    return values


class Header:
    """Looks up keywords in any case. One with no value counts as absent."""

    def __init__(self, cards: Iterable[str]) -> None:
        self._values = _values_of(tuple(cards))

    def text(self, keyword: str) -> str:
        return self._values.get(keyword, "")

    @property
    def is_fts2(self) -> bool:
        mode = self.text("FTS_MODE").upper()
        if "fts2" in self.text("INBEAM").lower():
            return True
        if mode == "UNKNOWN" or self.text("FTS_IN").upper() in ("F", "FALSE", "0"):
            return False
        return bool(mode) or self.number("FTS_CNTR") is not None

    def number(self, keyword: str) -> float | None:
        try:
            value = float(self.text(keyword).upper().replace("D", "E"))
        except ValueError:
            return None
        return value if math.isfinite(value) else None
