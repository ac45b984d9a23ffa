"""Malformed requests for the SOAP front end."""

import json
import re
from pathlib import Path
from typing import NamedTuple

from tests.frontends.wire import envelope
from tests.soak.callers import XML_TYPE, operation
from tests.soak.oddities import ODD_DTYPES, ODD_SHAPES, ODD_TEXTS, Message, Oddities

JSON_VALUES = ("\ud800", "a\udfffb", ["\udc80"], {"\ud800": 1}, 10**400, -(10**30), [10**400])

_BAD_JSON = (
    *("{", "[]", "null", "1", '"a"', "{'a': 1}", '{"a": 1,}', '{"a": 01}', '{"a": "\\u12"}'),
    *('{"limit": 1, "LIMIT": 2}', '{"limit": ' + "9" * 5000 + "}", "\ufeff{}", "{} {}"),
    *('{"in": ' + "[" * depth + "]" * depth + "}" for depth in (40, 400, 990, 100_000)),
    *('{"job": ' * depth + "1" + "}" * depth for depth in (40, 400, 990, 20_000)),
)
_BAD_BASE64 = ("A", "AAA", "====", "AA=A", "AAAA=", "!!!!", "AA AA\u00e9", "AA==AA==", "-_-_")
_ODD_MARKUP = (
    *("<a/>", "<a>1</a>2", "<![CDATA[", "<!-- -- -->", "<?pi x?>1", "1<!---->2", "&nothing;"),
    *(
        "&#0;",
        "&#xD800;",
        "&#99999999999;",
        "<x:y/>",
        "<a b='1' b='2'/>",
        "<" + "a" * 60_000 + "/>",
    ),
    *("<a>" * depth + "</a>" * depth for depth in (40, 300, 3000, 50_000)),
)
_ODD_ATTRIBUTES = (
    *('xsi:nil="true"', 'xsi:nil="maybe"', 'xsi:type="base64Binary"', 'xsi:type="x:y:z"'),
    *('href="#nothing"', 'href=""', 'id="a" href="#a"', 'href="#\'"', 'xmlns="urn:other"'),
)
_ENCODINGS = ("utf-16", "utf-16-be", "utf-32", "cp037", "utf-7", "latin-1", "utf-8-sig")
_CHARSETS = (*_ENCODINGS, "ascii", "", "nonsense", "hex", "rot13", "idna", '"', "\xe9", "x" * 300)


class BadEnvelope(NamedTuple):
    body: bytes
    content_type: str = XML_TYPE
    must_fail: bool = False


def bad_envelope(odd: Oddities, request_id: str, secret: Path) -> BadEnvelope:
    """`secret` is a file outside the data root, for external entities to name."""
    random = odd.random
    if random.random() < 0.04:
        return _with_doctype(odd, secret)
    makers = {
        _odd_contents: 16,
        _odd_field: 6,
        _damaged: 8,
        _bad_json: 2,
        _bad_base64: 2,
        _odd_markup: 3,
        _odd_structure: 2,
        _bad_encoding: 2,
    }
    return random.choices(list(makers), list(makers.values()))[0](odd, request_id)


def _envelope(element: str) -> bytes:
    """Lone surrogates pass, as the bad UTF-8 that they make."""
    return envelope("|").replace(b"|", element.encode(errors="surrogatepass"))


def _call(message: Message, request_id: str) -> tuple[str, list]:
    name = message.name if isinstance(message.name, str) else json.dumps(message.name)
    arguments = ("arguments", json.dumps(message.args))
    if message.type != "obey":
        return message.type, [("name", name), arguments]
    frames = [("frame", frame) for frame in message.frames]
    return "obey", [("action", name), arguments, ("requestId", request_id), *frames]


def _cube_call(odd: Oddities, request_id: str) -> tuple[str, list]:
    signal, position = odd.cube.arrays["signal"], odd.cube.arrays["position"]
    fields = {
        "signal": signal.tobytes(),
        "dtype": signal.dtype.str,
        "shape": ",".join(map(str, signal.shape)),
        "position": position.tobytes(),
        "outPath": "result",
        "parameters": "{}",
        "requestId": request_id,
    }
    return "reduceCube", list(fields.items())


def _valid_call(odd: Oddities, request_id: str) -> tuple[str, list]:
    java = {"pcfSize_h": "60", "dsSize": "200", "weight_limit": "0.1", "numThread": "1"}
    calls = [
        ("setParameters", list(java.items())),
        ("dataReduction", [("inPath", odd.cube.path.stem), ("outPath", "result")]),
        ("download", [("job", odd.job), ("offset", "0"), ("length", "64")]),
        _cube_call(odd, request_id),
        *[_call(odd.valid(), request_id)] * 2,
    ]
    return odd.random.choice(calls)


def _odd_contents(odd: Oddities, request_id: str) -> BadEnvelope:
    return BadEnvelope(_envelope(operation(*_call(odd.any_odd(), request_id))))


def _odd_field(odd: Oddities, request_id: str) -> BadEnvelope:
    (name, fields), choice = _valid_call(odd, request_id), odd.random.choice
    place = odd.random.randrange(len(fields))
    tag, text = fields[place][0], choice((choice(ODD_TEXTS), str(odd.value())))
    if tag == "dtype":
        text = choice((text, choice(ODD_DTYPES)))
    elif tag == "shape":
        text = choice((text, ",".join(map(str, choice(ODD_SHAPES)))))
    elif tag == "parameters":
        text = json.dumps({choice(("signal", "in", "out", "dsSize")): odd.value()})
    fields[place] = tag, text
    return BadEnvelope(_envelope(operation(name, fields)))


def _damaged(odd: Oddities, request_id: str) -> BadEnvelope:
    return BadEnvelope(odd.damaged(_envelope(operation(*_valid_call(odd, request_id)))))


def _bad_json(odd: Oddities, request_id: str) -> BadEnvelope:
    name, fields = _call(odd.valid(), request_id)
    fields[1] = "arguments", odd.random.choice(_BAD_JSON)
    return BadEnvelope(_envelope(operation(name, fields)))


def _bad_base64(odd: Oddities, request_id: str) -> BadEnvelope:
    choice = odd.random.choice
    name, fields = choice((_cube_call(odd, request_id), _call(odd.payload(), request_id)))
    tag, bad = (
        choice([tag for tag, value in fields if isinstance(value, bytes)]),
        choice(_BAD_BASE64),
    )
    # In place of the good text, or ahead of it.
    pattern = choice((f"<{tag}>[^<]*", f"<{tag}>"))
    element = re.sub(pattern, f"<{tag}>{bad}", operation(name, fields), count=1)
    return BadEnvelope(_envelope(element), must_fail=pattern.endswith("*") or bad != "====")


def _odd_markup(odd: Oddities, request_id: str) -> BadEnvelope:
    (name, fields), choice = _valid_call(odd, request_id), odd.random.choice
    tag = choice(fields)[0]
    opening = choice((f"<{tag}>{choice(_ODD_MARKUP)}", f"<{tag} {choice(_ODD_ATTRIBUTES)}>"))
    return BadEnvelope(_envelope(operation(name, fields).replace(f"<{tag}>", opening, 1)))


def _odd_structure(odd: Oddities, request_id: str) -> BadEnvelope:
    (name, fields), random = _valid_call(odd, request_id), odd.random
    element = operation(name, fields)
    values = random.choices([value for _, value in fields], k=random.randrange(12))
    elements = (
        *("", "text", 2 * element, operation("nothing", fields), operation(name, 2 * fields)),
        operation(name, random.sample(fields, len(fields) - 1)),
        operation(name, [(f"arg{n}", value) for n, value in enumerate(values)]),
        operation(name, [*fields, ("arg0", "1")]),
        operation("exitSOAP", fields),
    )
    bodies = (
        *map(_envelope, elements),
        *(b"", element.encode(), random.randbytes(100), b'{"action": "PING"}'),
        _envelope(element).replace(b"e:Body", b"e:Header"),
        _envelope(element).replace(b"soap/envelope/", b"soap/other/"),
    )
    return BadEnvelope(random.choice(bodies))


def _bad_encoding(odd: Oddities, request_id: str) -> BadEnvelope:
    choice = odd.random.choice
    declaration = choice(("", f'<?xml version="1.0" encoding="{choice(_CHARSETS)}"?>'))
    text = (
        declaration + _envelope(operation(*_valid_call(odd, request_id))).decode() + "<!--\xe9-->"
    )
    content_type = choice(("text/xml", f"text/xml; charset={choice(_CHARSETS)}"))
    return BadEnvelope(text.encode(choice(("utf-8", *_ENCODINGS))), content_type)


def _with_doctype(odd: Oddities, secret: Path) -> BadEnvelope:
    laughs = "".join(f'<!ENTITY l{n + 1} "{f"&l{n};" * 10}">' for n in range(7))
    declaration, action = odd.random.choice(
        (
            ("", "PING"),
            (f'SYSTEM "{secret.as_uri()}"', "PING"),
            ('[<!ENTITY a "PING">]', "&a;"),
            ('[<!ENTITY a "&a;">]', "&a;"),
            (f'[<!ENTITY a SYSTEM "{secret.as_uri()}">]', "&a;"),
            (f'[<!ENTITY % a SYSTEM "{secret.as_uri()}">%a;]', "PING"),
            (f'[<!ENTITY l0 "ha">{laughs}]', "&l7;"),
        )
    )
    body = envelope(f"<obey><action>{action}</action></obey>").decode()
    # A search of the bytes for a DOCTYPE would miss one in UTF-16.
    charset = odd.random.choice(("utf-8", "utf-16"))
    text = f"<!DOCTYPE e:Envelope {declaration}>{body}"
    return BadEnvelope(text.encode(charset), f"text/xml; charset={charset}", must_fail=True)
