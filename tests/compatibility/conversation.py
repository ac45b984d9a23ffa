"""Sends recorded requests to a daemon, which has its own data root and job ids."""

import base64
import json
import re

import msgpack

from tests.compatibility import ROOT
from tests.frontends.wire import connected, post

JOB_ID = re.compile(r"\bj[0-9a-f]{12}\b")


def over_bridge(daemon, request):
    """`request` is a message and its frames in base64. Returns every reply to it, likewise."""
    message, *frames = request
    with connected(daemon.zmq_address) as socket:
        socket.send_multipart([msgpack.packb(message), *map(base64.b64decode, frames)])
        replies = []
        while not replies or replies[-1][0]["type"] != "complete":
            first, *rest = socket.recv_multipart()
            replies.append([msgpack.unpackb(first), *(base64.b64encode(x).decode() for x in rest)])
    return replies


def over_soap(daemon, envelope):
    """The HTTP status, and each element of the body as its name and text, or its JSON."""
    status, content = post(daemon.soap_address, envelope.encode())
    texts = {element.tag: element.text or "" for element in content.iter()}
    return [status, {tag: json.loads(x) if x.startswith("{") else x for tag, x in texts.items()}]


def converse(send, daemon, root, requests):
    """The replies, in which JOB stands for the latest job as it does in the requests."""
    job, replies = "", []
    for request in requests:
        reply = json.dumps(send(daemon, json.loads(json.dumps(request).replace("JOB", job))))
        job = next(iter(JOB_ID.findall(reply)), job)
        replies.append(json.loads(JOB_ID.sub("JOB", reply).replace(str(root), ROOT)))
    return replies
