"""The shape that the two transports share."""

from collections.abc import Generator
from typing import Any, Protocol, TypeAlias

from drengine.client.patience import Patience
from drengine.client.request import Request
from drengine.wire.reply import Reply

Event: TypeAlias = str | dict[str, Any] | Reply
"""A line for the user, a trigger's values, or the reply that comes last."""
Events: TypeAlias = Generator[Event, None, None]


class Transport(Protocol):
    """Connects anew for each request, so threads, late replies and restarts confuse nothing."""

    def exchange(self, request: Request, patience: Patience) -> Events:
        """Send a request once, and give what comes back. A failure is raised."""
