"""The Python client of a running daemon. `AsyncClient` is in `asynchronous`, as it loads slowly."""

from drengine.client.client import DEFAULT_ADDRESS, Client
from drengine.client.errors import CallAbandonedError, DaemonUnreachableError, ReplyTimeoutError
from drengine.wire.reply import Reply

__all__ = [
    "DEFAULT_ADDRESS",
    "CallAbandonedError",
    "Client",
    "DaemonUnreachableError",
    "Reply",
    "ReplyTimeoutError",
]
