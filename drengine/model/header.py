"""Values in FITS header cards, read leniently: instruments do not all keep to the columns."""

import math
import re
from collections.abc import Iterable

_CARD = re.compile(r"\s*([\w-]+)\s*=\s*(?:'((?:[^']|'')*)'|([^/]*))")


class Header:
    """Looks up keywords in any case. One with no value counts as absent."""

    def __init__(self, cards: Iterable[str]) -> None:
        self._values: dict[str, str] = {}
        for card in filter(None, map(_CARD.match, cards)):
            keyword, quoted, bare = card.groups()
            value = bare if quoted is None else quoted.replace("''", "'")
            self._values.setdefault(keyword.upper(), value.strip())

    def text(self, keyword: str) -> str:
        return self._values.get(keyword, "")

    def number(self, keyword: str) -> float | None:
        try:
            value = float(self.text(keyword).upper().replace("D", "E"))
        except ValueError:
            return None
        return value if math.isfinite(value) else None
