"""Speaks both protocols byte by byte, owing nothing to the project's client."""

import http.client
import re
import socket
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

import msgpack
import zmq
from lxml import etree

from drengine import formats

TIMEOUT_S = 60
RECORDINGS = Path(__file__).parents[1] / "data" / "requests"


class SoapResponse(NamedTuple):
    http_status: int
    content: object
    """The first element of the Body."""

    @property
    def text(self):
        return "".join(self.content.itertext())

    @property
    def fault(self):
        assert self.http_status == 500
        code = self.content.findtext("faultcode").partition(":")[2]
        return code, self.content.findtext("faultstring")


def envelope(body):
    return (
        '<e:Envelope xmlns:e="http://schemas.xmlsoap.org/soap/envelope/" '
        'xmlns="http://www.uleth.ca/" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">'
        f"<e:Body>{body}</e:Body></e:Envelope>"
    ).encode()


def post(address, body, head=None):
    """Send a body under the given request line and headers, correcting only its length."""
    url = urlsplit(address)
    head = head or (
        f"POST {url.path} HTTP/1.1\r\nHost: {url.netloc}\r\n"
        "Content-Type: text/xml; charset=utf-8\r\nContent-Length: 0"
    )
    head = re.sub(r"Content-Length: \d+", f"Content-Length: {len(body)}", head)
    with socket.create_connection((url.hostname, url.port), TIMEOUT_S) as connection:
        connection.sendall(head.encode() + b"\r\n\r\n" + body)
        with http.client.HTTPResponse(connection) as response:
            response.begin()
            return SoapResponse(response.status, etree.fromstring(response.read())[0][0])


def replay(address, recording, old=b"", new=b""):
    """Send a recorded request, with `old` replaced by `new` in its body."""
    head, body = re.split(rb"\r?\n\r?\n", (RECORDINGS / f"{recording}.http").read_bytes())
    assert old in body
    return post(address, body.replace(old, new), "\r\n".join(head.decode().splitlines()))


@contextmanager
def connected(address, kind=zmq.DEALER, **options):
    with zmq.Context() as context, context.socket(kind) as client:
        for name, value in {"linger": 0, "rcvtimeo": 1000 * TIMEOUT_S, **options}.items():
            setattr(client, name, value)
        client.connect(address)
        yield client


def obey(action, request_id="1", arguments=None, **fields):
    message = {"v": 1, "id": request_id, "type": "obey", "name": action, "args": arguments or {}}
    return msgpack.packb(message | fields)


def reduction(name, folder, **parameters):
    """A request to reduce `in` in the folder to the file `name`, whose path is also its id."""
    paths = {"in": str(folder / "in"), "out": str(folder / name)}
    return obey("DATAREDUCTION", paths["out"], paths | parameters)


def as_payload(**arrays):
    """The arguments and frames that carry these arrays. Lists stay in the arguments."""
    arguments, frames = {}, []
    for name, values in arrays.items():
        if not isinstance(values, list):
            frames.append(values.tobytes())
            values = {"dtype": values.dtype.str, "shape": [*values.shape], "frame": len(frames)}
        arguments[name] = values
    return arguments, frames


def receive(client, count=1):
    """The next replies in order of arrival, by their ids or the names given to `reduction`."""
    replies = [msgpack.unpackb(client.recv()) for _ in range(count)]
    by_id = {_name(reply["id"]): reply for reply in replies}
    assert len(by_id) == count
    return by_id


def _name(request_id):
    return request_id.rpartition("/")[2] if isinstance(request_id, str) else request_id


def recorded_parameters(path, names):
    """The named parameters, as an output's provenance gives them."""
    recorded = formats.read(path).provenance.parameters
    return {name: recorded[name] for name in names}
