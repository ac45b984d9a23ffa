"""The Python client of a running daemon."""

from drengine.client.client import DEFAULT_ADDRESS, Client
from drengine.client.transport import DaemonUnreachableError, ReplyTimeoutError
from drengine.engine.reply import Reply

__all__ = ["DEFAULT_ADDRESS", "Client", "DaemonUnreachableError", "Reply", "ReplyTimeoutError"]
