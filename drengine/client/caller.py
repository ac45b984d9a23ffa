"""Sees a request through to its reply, across lost connections and restarts of the daemon."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from typing import Any

from drengine.client.errors import ConnectionLostError, DaemonUnreachableError
from drengine.client.patience import Patience, how_to_resume
from drengine.client.request import Request
from drengine.client.transport import Events, Transport
from drengine.model.errors import BusyError
from drengine.wire.reply import Reply

logger = logging.getLogger(__name__)

_FIRST_PAUSE_S = 0.05
_LONGEST_PAUSE_S = 1.0


class Caller:
    """Repeats a request under its first id, which is how the daemon knows to run a job once."""

    def __init__(self, address: str, transport: Transport, reconnect_s: float) -> None:
        self._address = address
        self._transport = transport
        self._reconnect_s = reconnect_s
        self._has_made_contact = False
        self._closed = threading.Event()

    def close(self) -> None:
        self._closed.set()

    def call(
        self,
        request: Request,
        timeout_s: float | None,
        on_trigger: Callable[[dict[str, Any]], object] | None = None,
        on_message: Callable[[str], object] | None = None,
    ) -> Reply:
        with closing(self.events(request, timeout_s)) as events:
            while not isinstance(event := next(events), Reply):
                if isinstance(event, str) and on_message:
                    on_message(event)
                elif isinstance(event, dict) and on_trigger:
                    on_trigger(event)
            return event

    def events(self, request: Request, timeout_s: float | None) -> Events:
        """What the daemon sends, with each message once, whether streamed or in the reply."""
        patience = Patience(self._address, request, timeout_s, self._closed)
        told: Counter[str] = Counter()
        give_up_s: float | None = None
        pause_s, next_warning_s = _FIRST_PAUSE_S, time.monotonic()
        may_be_accepted = False
        while True:
            started_s = time.monotonic()
            patience.next_slice_s()
            try:
                with closing(self._transport.exchange(request, patience)) as events:
                    for event in _without_repeats(events, told):
                        self._has_made_contact = may_be_accepted = True
                        give_up_s, pause_s = None, _FIRST_PAUSE_S
                        yield event
                return
            except (DaemonUnreachableError, BusyError) as error:
                now_s = time.monotonic()
                was_lost = isinstance(error, ConnectionLostError)
                may_be_accepted |= was_lost
                self._has_made_contact |= was_lost or isinstance(error, BusyError)
                # A connection that held for so long ended the last outage: this is another.
                if give_up_s is None or (was_lost and now_s - started_s > self._reconnect_s):
                    give_up_s = now_s + self._reconnect_s
                left_s = min(give_up_s - now_s, patience.remaining_s)
                if not (request.is_repeatable and self._has_made_contact and left_s > pause_s):
                    if may_be_accepted:
                        error.args = (f"{error}{how_to_resume(request)}",)
                    raise
                if now_s >= next_warning_s:
                    next_warning_s = now_s + self._reconnect_s
                    _warn_of_retries(self._address, error, left_s)
            patience.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)


def _warn_of_retries(address: str, error: Exception, left_s: float) -> None:
    """Not silently, since a daemon may come back without the parameters that were set."""
    trouble = "is busy" if isinstance(error, BusyError) else "has gone away"
    logger.warning("the daemon at %s %s; trying again for up to %.0f s", address, trouble, left_s)


def _without_repeats(events: Events, told: Counter[str]) -> Events:
    """A repeated request hears the job's messages from the start, and a reply lists them again."""
    streamed: Counter[str] = Counter()
    for event in events:
        if isinstance(event, str):
            streamed[event] += 1
            if streamed[event] <= told[event]:
                continue
            told[event] += 1
        elif isinstance(event, Reply):
            yield from _without_repeats((message for message in event.messages), told)
        yield event
