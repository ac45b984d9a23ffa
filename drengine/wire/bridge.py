"""The bridge's frames and msgpack maps, to and from the engine's terms."""

from collections.abc import Mapping, Sequence
from typing import Any

import msgpack

from drengine.model.errors import BadRequestError, DrengineError, Status, TooLargeError
from drengine.model.sizes import in_words
from drengine.wire.decoding import as_text
from drengine.wire.reply import Reply
from drengine.wire.request import Frame, Listener, Request

PROTOCOL_VERSION = 1

_MAP_MARKERS = {*range(0x80, 0x90), 0xDE, 0xDF}
_MAX_AUTOMATIC_ID_BYTES = 5


def split_envelope(frames: Sequence[Frame]) -> tuple[list[bytes], list[Frame]]:
    """Separate the frames that route a reply from those of the request.

    REQ sockets and proxies end the envelope with an empty frame; a DEALER need not.
    """
    second = frames[1]
    starts_request = len(second) > _MAX_AUTOMATIC_ID_BYTES and second[0] in _MAP_MARKERS
    ends = (index + 1 for index in range(1, len(frames) - 1) if not len(frames[index]))
    length = 1 if starts_request else next(ends, 1)
    return [bytes(frame) for frame in frames[:length]], list(frames[length:])


def unpack(frame: Frame, limit_bytes: int) -> dict[str, Any]:
    """Decode a request's map only as far as its keys, so that even a bad one yields its id."""
    if len(frame) > limit_bytes:
        raise TooLargeError(
            f"the request has {len(frame)} bytes, and the limit request_bytes is "
            f"{in_words(limit_bytes)}; arrays go in frames of their own"
        )
    try:
        message = msgpack.unpackb(frame, raw=False)
    except (ValueError, OverflowError, msgpack.UnpackException) as error:
        cause = str(error) or type(error).__name__
        raise BadRequestError(f"the request is not valid msgpack: {cause:.200}") from None
    if not isinstance(message, dict):
        raise BadRequestError("the request must be a msgpack map")
    return {as_text(key, 0): value for key, value in message.items()}


def request_id(message: dict[str, Any]) -> object:
    """The id to echo, exactly as it came."""
    given = message.get("id")
    if not isinstance(given, str | bytes | int | float | None):
        raise BadRequestError("id must be a string")
    return given


def read_request(
    message: dict[str, Any], frames: list[Frame], stream: Listener | None, nesting_depth: int
) -> Request:
    """`stream` is where to send msgout and trigger, if the message asks for them."""
    version, kind, name, arguments, streams = (
        as_text(message.get(key), nesting_depth) for key in ("v", "type", "name", "args", "stream")
    )
    if version is not None and str(version) != str(PROTOCOL_VERSION):
        raise BadRequestError(f"v must be {PROTOCOL_VERSION}, not {version!r:.80}")
    if not isinstance(kind, str):
        raise BadRequestError(f"type must be text such as 'obey', not {kind!r:.80}")
    if not isinstance(name, str | None):
        raise BadRequestError(f"name must be text, not {name!r:.80}")
    if not isinstance(arguments, dict | None):
        raise BadRequestError(f"args must be a map, not {arguments!r:.80}")
    if streams not in (None, False, True, "0", "1", "false", "true"):
        raise BadRequestError(f"stream must be true or false, not {streams!r:.80}")
    given_id = message.get("id")
    if isinstance(given_id, bytes):
        given_id = given_id.decode(errors="surrogateescape")
    return Request(
        kind.lower(),
        name or "",
        arguments or {},
        frames,
        None if given_id is None else str(given_id),
        stream if streams in (True, "1", "true") else None,
    )


def pack_complete(request_id: object, outcome: Reply | DrengineError) -> list[bytes]:
    """The one message that ends a request. Bytes in a result get a frame of their own."""
    if not isinstance(outcome, Reply):
        return [pack(request_id, "complete", {"status": outcome.status, "error": str(outcome)})]
    result, frames = dict(outcome.result), []
    for name, value in outcome.result.items():
        if isinstance(value, bytes):
            frames.append(value)
            result[name] = {"dtype": "|u1", "shape": [len(value)], "frame": len(frames)}
    content = {"status": Status.OK, "result": result, "messages": outcome.messages}
    return [pack(request_id, "complete", content), *frames]


def pack(request_id: object, kind: str, content: Mapping[str, object]) -> bytes:
    message = {"v": PROTOCOL_VERSION, "id": request_id, "type": kind, **content}
    # A name found on disk need not be UTF-8.
    return bytes(msgpack.packb(message, unicode_errors="backslashreplace"))
