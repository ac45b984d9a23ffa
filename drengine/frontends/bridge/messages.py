"""The bridge's frames and msgpack maps, to and from the engine's terms."""

from collections.abc import Sequence
from typing import Any

import msgpack

from drengine.engine.reply import Reply
from drengine.model.errors import BadRequestError, DrengineError, Status, TooLargeError

PROTOCOL_VERSION = 1

_MAX_REQUEST_BYTES = 2**20
_MAX_DEPTH = 8
_MAP_MARKERS = {*range(0x80, 0x90), 0xDE, 0xDF}
_MAX_AUTOMATIC_ID_BYTES = 5


def split_envelope(frames: Sequence[bytes]) -> tuple[Sequence[bytes], Sequence[bytes]]:
    """Separate the frames that route a reply from those of the request.

    REQ sockets and proxies end the envelope with an empty frame; a DEALER need not.
    """
    second = frames[1]
    starts_request = len(second) > _MAX_AUTOMATIC_ID_BYTES and second[0] in _MAP_MARKERS
    delimited = not starts_request and b"" in frames[1:-1]
    length = frames.index(b"") + 1 if delimited else 1
    return frames[:length], frames[length:]


def unpack(frame: bytes) -> dict[str, Any]:
    """Decode a request's map only as far as its keys, so that even a bad one yields its id."""
    if len(frame) > _MAX_REQUEST_BYTES:
        raise TooLargeError(f"the request has {len(frame)} bytes; {_MAX_REQUEST_BYTES} are allowed")
    try:
        message = msgpack.unpackb(frame, raw=False)
    except (ValueError, msgpack.UnpackException) as error:
        cause = str(error) or type(error).__name__
        raise BadRequestError(f"the request is not valid msgpack: {cause}") from None
    if not isinstance(message, dict):
        raise BadRequestError("the request must be a msgpack map")
    return {_as_text(key): value for key, value in message.items()}


def request_id(message: dict[str, Any]) -> object:
    """The id to echo, exactly as it came."""
    given = message.get("id")
    if not isinstance(given, str | bytes | int | float | None):
        raise BadRequestError("id must be a string")
    return given


def read_obey(message: dict[str, Any], payload: Sequence[bytes]) -> tuple[str, dict[str, object]]:
    """The action and arguments of a request."""
    version = _as_text(message.get("v", PROTOCOL_VERSION))
    kind, action, arguments = (_as_text(message.get(key)) for key in ("type", "name", "args"))
    if str(version) != str(PROTOCOL_VERSION):
        raise BadRequestError(f"v must be {PROTOCOL_VERSION}, not {version!r:.80}")
    if kind != "obey":
        raise BadRequestError(f"type must be 'obey', not {kind!r:.80}")
    if not isinstance(action, str):
        raise BadRequestError(f"name must be the name of an action, not {action!r:.80}")
    if not isinstance(arguments, dict | None):
        raise BadRequestError(f"args must be a map, not {arguments!r:.80}")
    if payload:
        raise BadRequestError(f"a request is one frame, not {1 + len(payload)}")
    return action, arguments or {}


def pack_complete(request_id: object, outcome: Reply | DrengineError) -> bytes:
    """The one message that ends a request."""
    message = {"v": PROTOCOL_VERSION, "id": request_id, "type": "complete"}
    if isinstance(outcome, Reply):
        message |= {"status": Status.OK, "result": outcome.result, "messages": outcome.messages}
    else:
        message |= {"status": outcome.status, "error": str(outcome)}
    # A name found on disk need not be UTF-8.
    return bytes(msgpack.packb(message, unicode_errors="backslashreplace"))


def _as_text(value: Any, depth: int = 0) -> Any:
    """Decode every `bin` within a value: Perl packs its strings so."""
    if depth > _MAX_DEPTH:
        raise BadRequestError(f"the request is nested more than {_MAX_DEPTH} deep")
    if isinstance(value, dict):
        return {_as_text(key): _as_text(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_text(item, depth + 1) for item in value]
    try:
        return value.decode() if isinstance(value, bytes) else value
    except UnicodeDecodeError:
        raise BadRequestError(f"{value!r:.80} is not UTF-8 text") from None
