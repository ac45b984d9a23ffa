"""What the two transports share: their shape, their failures and the values that they carry."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping

from drengine.engine.reply import Reply
from drengine.model import errors
from drengine.model.errors import BadParameterError, DrengineError, Status

_ERROR_TYPES: dict[str, type[DrengineError]] = {
    kind.status: kind
    for kind in vars(errors).values()
    if isinstance(kind, type) and issubclass(kind, DrengineError)
}


class DaemonUnreachableError(DrengineError, ConnectionError):
    """No daemon answers at the address, or it went away before replying."""

    status = Status.IO_ERROR


class ReplyTimeoutError(DrengineError, TimeoutError):
    """The reply did not come in time. The daemon may still carry the action out."""

    status = Status.IO_ERROR


class Transport(ABC):
    """Carries one action to the daemon, and its outcome back."""

    def __init__(self, address: str, timeout_s: float | None, connect_timeout_s: float) -> None:
        self._address = address
        self._timeout_s = timeout_s
        self._connect_timeout_s = connect_timeout_s

    @abstractmethod
    def obey(self, action: str, arguments: Mapping[str, object]) -> Reply: ...

    @abstractmethod
    def close(self) -> None: ...

    def _absent(self) -> DaemonUnreachableError:
        return DaemonUnreachableError(
            f"no daemon answers at {self._address}; is `drengine serve` running?"
        )

    def _lost(self, action: str) -> DaemonUnreachableError:
        return DaemonUnreachableError(
            f"the connection to {self._address} failed before the daemon answered {action}"
        )

    def _late(self, action: str) -> ReplyTimeoutError:
        return ReplyTimeoutError(
            f"{self._address} did not answer {action} within {self._timeout_s:g} s; "
            "it may still carry it out"
        )


def error_for(status: str, message: str) -> DrengineError:
    """The error that the daemon raised, rebuilt from its status."""
    return _ERROR_TYPES.get(status, DrengineError)(message)


def plain_value(value: object) -> object:
    """A path or NumPy value as something that both msgpack and JSON can carry."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise BadParameterError(f"{value!r:.80} cannot be sent as an argument")
