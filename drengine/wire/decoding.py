"""The text in a request, whichever front end it came through."""

from typing import Any

from drengine.model.errors import BadRequestError


def as_text(value: Any, depth_left: int) -> Any:
    """A value with all bytes within it decoded, since Perl packs its strings so."""
    if depth_left < 0:
        raise BadRequestError("the request is nested too deeply")
    if isinstance(value, dict):
        return {as_text(key, 0): as_text(item, depth_left - 1) for key, item in value.items()}
    if isinstance(value, list):
        return [as_text(item, depth_left - 1) for item in value]
    try:
        if isinstance(value, str):
            value.encode()  # JSON can spell half of a surrogate pair.
        return value.decode() if isinstance(value, bytes) else value
    except UnicodeError:
        raise BadRequestError(f"{value!r:.80} is not UTF-8 text") from None
