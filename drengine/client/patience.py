"""How long a call goes on waiting. Every wait is cut into slices, so that it can be given up."""

import math
import threading
import time
from contextvars import ContextVar

from drengine.client.errors import CallAbandonedError, ReplyTimeoutError
from drengine.client.request import Request
from drengine.wire.request import JOB_ACTIONS

SLICE_S = 0.1

task_cancelled: ContextVar[threading.Event | None] = ContextVar("task_cancelled", default=None)
"""In a thread that works for an asyncio task: set once that task is cancelled."""


class Patience:
    """Runs out when the time is up, the client is closed or the calling task is cancelled."""

    def __init__(
        self, address: str, request: Request, timeout_s: float | None, closed: threading.Event
    ) -> None:
        self.activity = request.action
        self._address = address
        self._request = request
        self._timeout_s = math.inf if timeout_s is None else timeout_s
        self._deadline_s = time.monotonic() + self._timeout_s
        self._closed = closed

    @property
    def remaining_s(self) -> float:
        return self._deadline_s - time.monotonic()

    def next_slice_s(self) -> float:
        """How long to block before asking again. Raises if there is to be no more waiting."""
        cancelled = task_cancelled.get()
        if self._closed.is_set() or (cancelled and cancelled.is_set()):
            raise CallAbandonedError(f"the client was closed before {self.activity} was answered")
        if (remaining_s := self.remaining_s) <= 0:
            raise ReplyTimeoutError(
                f"{self._address} did not answer {self.activity} within {self._timeout_s:g} s; "
                f"it may still carry it out{how_to_resume(self._request)}"
            )
        return min(SLICE_S, remaining_s)

    def sleep(self, duration_s: float) -> None:
        end_s = time.monotonic() + duration_s
        while (left_s := end_s - time.monotonic()) > 0:
            time.sleep(min(left_s, self.next_slice_s()))


def how_to_resume(request: Request) -> str:
    """The end of a message about a job whose fate is unknown."""
    if request.action not in JOB_ACTIONS:
        return ""
    return f" (to find out, send it again with the request id {request.id})"
