"""Failures that arise at the client, or that it finds in a job's status."""

from collections.abc import Mapping
from typing import Any

from drengine.model.errors import DrengineError, Status, error_for


class DaemonUnreachableError(DrengineError, ConnectionError):
    """No daemon answers at the address, or it went away before replying."""

    status = Status.IO_ERROR


class ConnectionLostError(DaemonUnreachableError):
    """The daemon went away before replying, so it may have heard the request."""


class ReplyTimeoutError(DrengineError, TimeoutError):
    """The reply did not come in time. The daemon may still carry the action out."""

    status = Status.IO_ERROR


class CallAbandonedError(DrengineError):
    """The client was closed before the reply came. The daemon may still carry the action out."""

    status = Status.CANCELLED


def raise_if_failed(job: Mapping[str, Any]) -> None:
    """Raise the error of a job that failed or was cancelled."""
    if job["state"] in ("failed", "cancelled"):
        raise error_for(job["status"], job["error"])


def absent(address: str) -> DaemonUnreachableError:
    return DaemonUnreachableError(f"no daemon answers at {address}; is `drengine serve` running?")


def lost(address: str, activity: str) -> ConnectionLostError:
    return ConnectionLostError(
        f"the connection to {address} failed before the daemon answered {activity}"
    )
