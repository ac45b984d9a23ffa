"""Numbers of bytes, for messages."""

_UNITS = ("kB", "MB", "GB", "TB", "PB")


def in_words(size_bytes: int) -> str:
    for power, unit in reversed(list(enumerate(_UNITS, start=1))):
        if size_bytes >= 1000**power:
            return f"{size_bytes / 1000**power:.4g} {unit}"
    return f"{size_bytes} bytes"
