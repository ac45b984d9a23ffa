"""Reads requests as Apache Axis and SOAP::Lite write them, which stock spyne misreads.

Those clients send arguments by position under invented names, link to values with `href`, guess
types and encode text as base64. Given such a call, spyne would report success with every argument
None.
"""

import base64
import re
from collections.abc import Sequence
from typing import Any

from lxml import etree
from spyne.const.xml import NS_SOAP11_ENV, XSI
from spyne.error import RequestTooLongError
from spyne.protocol.soap import Soap11

from drengine.frontends.soap.faults import as_faults
from drengine.model.errors import (
    BadParameterError,
    BadRequestError,
    TooLargeError,
    UnknownActionError,
)

MAX_REQUEST_BYTES = 2 * 2**20

_POSITIONAL_NAME = re.compile(r"(arg|in|c-gensym)\d+")

Element = Any


class LegacySoap11(Soap11):
    """SOAP 1.1 that hands operations their arguments as text, for the engine to check."""

    @as_faults()
    def create_in_document(self, ctx: Any, charset: str | None = None) -> None:
        try:
            parser = etree.XMLParser(**self.parser_kwargs | {"encoding": charset})
            ctx.in_document = etree.fromstring(_read_body(ctx), parser)
        except (etree.XMLSyntaxError, LookupError) as error:
            raise BadRequestError(f"the request is not well-formed XML: {error}") from None
        # Entities are never expanded, so one would silently cut a value short.
        if ctx.in_document.getroottree().docinfo.doctype:
            raise BadRequestError("a SOAP request may not have a DOCTYPE")

    @as_faults()
    def decompose_incoming_envelope(self, ctx: Any, message: object = None) -> None:
        ctx.in_body_doc = _operation(ctx.in_document)
        ctx.method_request_string = ctx.in_body_doc.tag
        if ctx.method_request_string not in self.app.interface.service_method_map:
            known = ", ".join(map(_local_name, self.app.interface.service_method_map))
            raise UnknownActionError(
                f"there is no operation {ctx.method_request_string:.200}; "
                f"the namespace {self.app.tns} has {known}"
            )

    @as_faults()
    def deserialize(self, ctx: Any, message: object) -> None:
        names = list(ctx.descriptor.in_message.get_flat_type_info(ctx.descriptor.in_message))
        given = _arguments_by_name(ctx.in_body_doc, names)
        ctx.in_object = [_text(name, given[name]) if name in given else None for name in names]


def _read_body(ctx: Any) -> bytes:
    try:
        body = b"".join(ctx.in_string)
    except RequestTooLongError:
        raise TooLargeError(f"the request is longer than {MAX_REQUEST_BYTES} bytes") from None
    if not body:
        raise BadRequestError("the request is empty")
    return body


def _operation(envelope: Element) -> Element:
    if envelope.tag != f"{{{NS_SOAP11_ENV}}}Envelope":
        raise BadRequestError(f"expected a SOAP 1.1 Envelope, not {envelope.tag:.200}")
    operation = envelope.find(f"{{{NS_SOAP11_ENV}}}Body/*")
    if operation is None:
        raise BadRequestError("the envelope's Body is missing or empty")
    return operation


def _arguments_by_name(operation: Element, names: Sequence[str]) -> dict[str, Element]:
    children = operation.findall("*")
    given = [_local_name(child.tag) for child in children]
    signature = f"{_local_name(operation.tag)}({', '.join(names)})"

    if given and all(map(_POSITIONAL_NAME.fullmatch, given)):
        if len(given) != len(names):
            raise BadRequestError(f"{signature} takes {len(names)} arguments, not {len(given)}")
        return dict(zip(names, children, strict=True))

    spellings = {name.lower(): name for name in names}
    arguments: dict[str, Element] = {}
    for name, child in zip(given, children, strict=True):
        if name.lower() not in spellings:
            raise BadParameterError(f"{signature} has no argument {name!r:.80}")
        if arguments.setdefault(spellings[name.lower()], child) is not child:
            raise BadParameterError(f"{name} is given more than once")
    return arguments


def _text(name: str, argument: Element) -> str | None:
    if link := argument.get("href"):
        targets = argument.xpath("//*[@id=$id and not(@href)]", id=link.removeprefix("#"))
        if not targets:
            raise BadRequestError(f"{name} links to {link!r:.80}, which is not in the request")
        argument = targets[0]
    if argument.get(XSI("nil")) in ("true", "1"):
        return None
    if len(argument):
        raise BadParameterError(f"{name} must be a single value, not a structure")
    text: str = argument.text or ""
    if argument.get(XSI("type"), "").rpartition(":")[2] not in ("base64Binary", "base64"):
        return text
    try:
        return base64.b64decode("".join(text.split()), validate=True).decode()
    except ValueError:
        raise BadRequestError(f"{name} is not UTF-8 text in base64") from None


def _local_name(tag: str) -> str:
    return tag.rpartition("}")[2]
