"""The client's side of SOAP, through zeep."""

import base64
import io
import json
import math
import secrets
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import zeep
import zeep.exceptions
import zeep.wsdl

from drengine.client.credentials import Credentials
from drengine.client.http_link import HttpLink, Response
from drengine.client.patience import Patience
from drengine.client.polling import poll_for_stream
from drengine.client.request import Request, plain_value
from drengine.client.transport import Events
from drengine.model.errors import BadParameterError, error_for
from drengine.wire.reply import Reply

_OPERATIONS = {"obey", "kick", "get", "set", "monitor"}
_ENCODED_AT_ONCE_BYTES = 3 << 18
"""A multiple of three, so that the pieces of base64 join without padding."""


class SoapTransport:
    """Sends each type of request through the operation of its name."""

    def __init__(self, address: str, credentials: Credentials, connect_timeout_s: float) -> None:
        self._address = address
        self._link = HttpLink(address, credentials, connect_timeout_s)
        self._settings = zeep.Settings(xml_huge_tree=True)
        self._wsdl: zeep.wsdl.Document | None = None

    def exchange(self, request: Request, patience: Patience) -> Events:
        return poll_for_stream(request, lambda single: self._call(single, patience))

    def _call(self, request: Request, patience: Patience) -> Reply:
        carrier = _Carrier(self._link, patience, request.frames)
        arguments = json.dumps(dict(request.arguments), default=plain_value)
        values: list[object] = [request.name, arguments]
        if request.type == "obey":
            values += [request.id, [carrier.placeholder] * len(request.frames)]
        operation = self._service(carrier, patience)[request.type]
        try:
            text = operation(*values)
        except zeep.exceptions.Fault as fault:
            raise error_for(str(fault.code).rpartition(".")[2], fault.message) from None
        except zeep.exceptions.Error as error:
            raise self._stranger() from error
        except ValueError:
            raise BadParameterError(
                f"XML cannot carry the name {request.name!r:.80} or the id {request.id!r:.80}"
            ) from None
        reply = json.loads(text)
        if request.action == "DOWNLOAD":
            reply["result"]["data"] = base64.b64decode(reply["result"]["data"])
        return Reply(reply["result"], reply["messages"])

    def _service(self, carrier: "_Carrier", patience: Patience) -> Any:
        if self._wsdl is None:
            self._wsdl = self._read_wsdl(self._link.get_wsdl(patience).content, carrier)
        return zeep.Client(self._wsdl, transport=carrier, settings=self._settings).service  # type: ignore[no-untyped-call]

    def _read_wsdl(self, content: bytes, carrier: "_Carrier") -> zeep.wsdl.Document:
        try:
            client = zeep.Client(io.BytesIO(content), transport=carrier, settings=self._settings)  # type: ignore[no-untyped-call]
            if not dict(iter(client.service)).keys() >= _OPERATIONS:
                raise self._stranger()
        except (ValueError, zeep.exceptions.Error) as error:
            raise self._stranger() from error
        wsdl: zeep.wsdl.Document = client.wsdl
        return wsdl

    def _stranger(self) -> BadParameterError:
        return BadParameterError(f"what answers at {self._address} is not a drengine daemon")


class _Carrier(zeep.Transport):
    """Takes one call's envelope over the link, and encodes its frames as they are sent.

    zeep is given placeholders for them, since it would hold several copies of a cube as text.
    """

    def __init__(self, link: HttpLink, patience: Patience, frames: Sequence[memoryview]) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._link = link
        self._patience = patience
        self._frames = frames
        self.placeholder = secrets.token_hex(16)

    def post(self, address: str, message: bytes, headers: Mapping[str, str]) -> Response:
        texts = message.split(self.placeholder.encode())
        length = sum(map(len, texts)) + sum(4 * math.ceil(len(frame) / 3) for frame in self._frames)
        headers = {**headers, "Content-Length": str(length)}
        return self._link.post(self._body(texts), headers, self._patience)

    def _body(self, texts: Sequence[bytes]) -> Iterator[bytes]:
        yield texts[0]
        for frame, text in zip(self._frames, texts[1:], strict=True):
            for start in range(0, len(frame), _ENCODED_AT_ONCE_BYTES):
                yield base64.b64encode(frame[start : start + _ENCODED_AT_ONCE_BYTES])
            yield text

    def load(self, url: str) -> bytes:
        raise ValueError(f"the daemon's WSDL refers to no other document, such as {url}")
