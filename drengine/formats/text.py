"""Text as files store it."""

from collections.abc import Iterable

CARD_LENGTH = 80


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


def pieces(text: str, width: int) -> list[str]:
    """Text cut every `width` characters."""
    return [text[start : start + width] for start in range(0, len(text), width)]
