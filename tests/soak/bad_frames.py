"""Malformed messages for the ZeroMQ bridge."""

from typing import NamedTuple

import msgpack

from tests.soak.oddities import Message, Oddities

MSGPACK_VALUES = (
    *(b"", b"scan", b"\xff\xfe", b"\xed\xa0\x80", [b"\xff"], {b"\xff": 1}, {1: 2}, {None: 1}),
    *(msgpack.ExtType(5, b"x"), msgpack.Timestamp(2**40, 1), {1.5: 1, "a": 2}),
)
_HUGE_LENGTH = b"\xff\xff\xff\xff"
_RAW_VALUES = (
    *(marker + _HUGE_LENGTH for marker in (b"\xdd", b"\xdf", b"\xdb", b"\xc6", b"\xc9")),
    b"\xc1",  # never used
    b"\xa2\xff\xfe",  # str that is not UTF-8
    b"\x81\x90\x01",  # a list as a key
    b"\x81\x80\x01",  # a map as a key
    b"\xd5\xff\x00\x00",  # a timestamp of no known length
)
_DEPTHS = (5, 40, 200, 500, 1000, 1100, 100_000)
_PLACEHOLDER = "placeholder"


class BadFrames(NamedTuple):
    frames: list[bytes]
    id: str | None = None
    """What the reply must carry, where the message is whole enough to say."""


def bad_frames(odd: Oddities, request_id: str) -> BadFrames:
    makers = {_odd_contents: 10, _odd_field: 2, _damaged: 5, _raw_value: 2, _not_a_request: 1}
    return odd.random.choices(list(makers), list(makers.values()))[0](odd, request_id)


def _fields(message: Message, request_id: str) -> dict:
    kind, name, args = message.type, message.name, message.args
    return {"v": 1, "id": request_id, "type": kind, "name": name, "args": args}


def _odd_contents(odd: Oddities, request_id: str) -> BadFrames:
    message = odd.any_odd()
    # Keys that are not text may keep the whole map from being decoded.
    unreadable = any(repr(value) in repr(message) for value in MSGPACK_VALUES[5:] if value)
    head = msgpack.packb(_fields(message, request_id))
    return BadFrames([head, *message.frames], None if unreadable else request_id)


def _odd_field(odd: Oddities, request_id: str) -> BadFrames:
    message = odd.valid()
    fields = _fields(message, request_id)
    key = odd.random.choice([*fields, "stream"])
    fields[key] = odd.value()
    if odd.random.random() < 0.15:
        del fields[key]
    return BadFrames([msgpack.packb(fields), *message.frames])


def _damaged(odd: Oddities, request_id: str) -> BadFrames:
    message = odd.valid()
    return BadFrames([odd.damaged(msgpack.packb(_fields(message, request_id))), *message.frames])


def _raw_value(odd: Oddities, request_id: str) -> BadFrames:
    """Splices in what no packer would write."""
    message, choice = odd.valid(), odd.random.choice
    fields = _fields(message, request_id)
    holder = choice((fields, fields["args"] or fields))
    holder[choice(list(holder))] = _PLACEHOLDER
    nested = choice((b"\x91", b"\x81\xa1a")) * choice(_DEPTHS) + b"\x01"
    raw = choice((nested, choice(_RAW_VALUES)))
    head = msgpack.packb(fields).replace(msgpack.packb(_PLACEHOLDER), raw)
    return BadFrames([head, *message.frames])


def _not_a_request(odd: Oddities, request_id: str) -> BadFrames:
    random = odd.random
    heads = (
        *(b"", b'{"type": "obey", "name": "PING"}', random.choice(_RAW_VALUES)),
        *(msgpack.packb(odd.value()), random.randbytes(random.randint(1, 200))),
    )
    return BadFrames([random.choice(heads) for _ in range(random.randint(1, 3))])
