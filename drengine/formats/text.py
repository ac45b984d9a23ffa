"""Text as files store it."""

import re
import unicodedata
from collections.abc import Iterable

from drengine.model.provenance import HistoryRecord

CARD_LENGTH = 80
_KEYWORD_LENGTH = 8


def decode(stored: bytes) -> str:
    """UTF-8 where the bytes are that; otherwise Latin-1, which any bytes are."""
    try:
        return stored.decode()
    except UnicodeDecodeError:
        return stored.decode("latin-1")


def encode(text: str) -> bytes:
    """UTF-8, with escapes for what a badly encoded file name leaves in a string."""
    return text.encode(errors="backslashreplace")


def as_cards(lines: Iterable[str]) -> tuple[str, ...]:
    """Lines padded to the length of a FITS card."""
    return tuple(line.rstrip(" ").ljust(CARD_LENGTH) for line in lines)


def standard_cards(header: Iterable[str]) -> tuple[str, ...]:
    """Cards as FITS demands them, 80 characters of printable ASCII, with every column in place."""

    def plain(match: re.Match[str]) -> str:
        unaccented = unicodedata.normalize("NFD", match[0])[0]
        return unaccented if " " <= unaccented <= "~" else "?"

    return as_cards(re.sub("[^ -~]", plain, card[:CARD_LENGTH]) for card in header)


def pieces(text: str, width: int) -> list[str]:
    """Text cut every `width` characters."""
    return [text[start : start + width] for start in range(0, len(text), width)]


def commentary(keyword: str, lines: Iterable[str]) -> tuple[str, ...]:
    """COMMENT or HISTORY cards, as many as each line needs."""
    width = CARD_LENGTH - _KEYWORD_LENGTH
    return as_cards(
        keyword.ljust(_KEYWORD_LENGTH) + piece for line in lines for piece in pieces(line, width)
    )


def history_lines(record: HistoryRecord) -> list[str]:
    """A history record for people to read."""
    heading = f"{record.date.isoformat(timespec='seconds')} {record.command}"
    return [heading, *(f"  {line}" for line in record.text)]
