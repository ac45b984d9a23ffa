"""A request, as both transports carry it."""

import os
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from drengine.model.errors import BadParameterError
from drengine.wire.request import JOB_ACTIONS

UNFINISHED_STATES = ("queued", "running")

# PING is left out because it asks whether the daemon is there now.
_REPEATABLE_ACTIONS = (*JOB_ACTIONS, "SETPARAMETERS", "STATUS", "WAIT", "LIST", "DOWNLOAD")


def new_request_id() -> str:
    return secrets.token_hex(16)


@dataclass(frozen=True)
class Request:
    """One of the bridge's five types of request. SOAP has an operation for each."""

    type: Literal["obey", "kick", "get", "set", "monitor"]
    name: str = ""
    arguments: Mapping[str, object] = field(default_factory=dict)
    frames: Sequence[memoryview] = ()
    id: str = field(default_factory=new_request_id)
    is_watched: bool = False
    """Whether anyone wants progress and messages before the reply."""

    @property
    def action(self) -> str:
        """The action's name in capitals, or the type of a request that is not an obey."""
        return self.name.strip().upper() if self.type == "obey" else self.type

    @property
    def is_repeatable(self) -> bool:
        """Sent again, EXIT would stop the next daemon, and a bare kick cancel another job."""
        if self.type == "kick":
            return bool(self.arguments)
        return self.type != "obey" or self.action in _REPEATABLE_ACTIONS


def plain_value(value: object) -> object:
    """A path or NumPy value as something that both msgpack and JSON can carry."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist") and type(plain := value.tolist()) is not type(value):
        return plain
    raise BadParameterError(f"{value!r:.80} cannot be sent as an argument")
