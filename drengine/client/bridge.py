"""The client's side of the ZeroMQ bridge."""

from typing import Any

import msgpack

from drengine.client.bridge_link import Connector
from drengine.client.credentials import Credentials
from drengine.client.errors import DaemonUnreachableError
from drengine.client.patience import Patience
from drengine.client.request import Request, plain_value
from drengine.client.transport import Events
from drengine.model.errors import BadParameterError, Status, error_for
from drengine.wire.bridge import PROTOCOL_VERSION
from drengine.wire.reply import Reply


class BridgeTransport:
    """Sends arrays from where they lie, and hears progress as the daemon streams it."""

    def __init__(self, address: str, credentials: Credentials, connect_timeout_s: float) -> None:
        self._address = address
        self._connector = Connector(address, credentials, connect_timeout_s)

    def exchange(self, request: Request, patience: Patience) -> Events:
        head, monitor_id = _packed(request), None
        with self._connector.link(patience) as link:
            link.send(head, request.frames)
            try:
                while (message := self._unpacked(frames := link.receive()))["type"] != "complete":
                    if message["type"] == "msgout":
                        yield message["text"]
                    elif message["type"] == "trigger":
                        monitor_id = message["values"].pop("MONITOR_ID", monitor_id)
                        yield message["values"]
                monitor_id = None
            finally:
                if monitor_id is not None:
                    cancel = Request("monitor", "CANCEL", {"MONITOR_ID": monitor_id})
                    link.send_in_parting(_packed(cancel))
        if message["status"] != Status.OK:
            raise error_for(message["status"], message["error"])
        if request.type == "monitor":
            raise DaemonUnreachableError(f"the daemon at {self._address} has stopped")
        result = message["result"]
        if request.action == "DOWNLOAD":
            result["data"] = frames[result["data"]["frame"]]
        yield Reply(result, message.get("messages", []))

    def _unpacked(self, frames: list[bytes]) -> dict[str, Any]:
        try:
            message = msgpack.unpackb(frames[0], unicode_errors="surrogateescape")
        except ValueError:
            message = None
        if not isinstance(message, dict) or "type" not in message:
            raise BadParameterError(f"what answers at {self._address} is not a drengine daemon")
        return message


def _packed(request: Request) -> bytes:
    message = {
        "v": PROTOCOL_VERSION,
        "id": request.id,
        "type": request.type,
        "name": request.name,
        "args": dict(request.arguments),
        "stream": request.is_watched,
    }
    head: bytes = msgpack.packb(message, default=plain_value, unicode_errors="surrogateescape")
    return head
