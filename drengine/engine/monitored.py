"""The values that clients can get and monitor."""

import asyncio
import itertools
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from drengine.model.errors import BadParameterError, NotFoundError
from drengine.model.parameters import canonical_name
from drengine.wire.request import Arguments, Listener

_VALUES = ("state", "job", "progress", "jobs", "output", "parameters")
_OTHER_NAMES = dict.fromkeys(("out", "last_output", "latest_output"), "output")
_QUIET_S = 10.0
"""A monitor sends this often at least, since only a send shows that its client has gone."""

Names = Mapping[str, str]
"""Our name for each name that a client used."""


def take_names(name: str, arguments: Arguments) -> Names:
    given = arguments.take("names") or []
    listed = given.replace(",", " ").split() if isinstance(given, str) else given
    if not isinstance(listed, list) or not all(isinstance(item, str) for item in listed):
        raise BadParameterError(f"names must be a list of names, not {given!r:.80}")
    return {asked: _own_name(asked) for asked in [*filter(None, [name]), *listed] or _VALUES}


class MonitoredValues:
    """Call it from the event loop."""

    def __init__(self) -> None:
        # From the clock, so that a cursor from an earlier daemon finds everything changed.
        self.cursor = time.time_ns() // 1000
        self._values: dict[str, Any] = {}
        self._changed_at: dict[str, int] = {}
        self._watchers: dict[int, tuple[Callable[[int], None], asyncio.Event]] = {}
        self._numbers = itertools.count(1)
        self._is_closed = False

    def post(self, **values: object) -> None:
        before = self.cursor
        for name, value in values.items():
            if name not in self._values or self._values[name] != value:
                self.cursor = self._changed_at[name] = before + 1
                self._values[name] = value
        for on_change, _ in self._watchers.values():
            on_change(before)

    def read(self, names: Names, since: int = 0) -> dict[str, Any]:
        return {
            asked: self._values[own]
            for asked, own in names.items()
            if self._changed_at[own] > since
        }

    async def poll(self, names: Names, since: int, timeout_s: float) -> dict[str, Any]:
        """The values that changed after the cursor `since`, as soon as there are any."""
        since = since if since <= self.cursor else 0

        def on_change(before: int) -> None:
            if self.read(names, since):
                ended.set()

        with self._watching(on_change) as (_, ended):
            on_change(since)
            await _wait(ended, timeout_s)
        return self.read(names, since)

    async def stream(self, names: Names, listener: Listener, timeout_s: float | None) -> None:
        def on_change(before: int) -> None:
            if changes := self.read(names, before):
                listener.trigger(changes)

        with self._watching(on_change) as (number, ended), suppress(TimeoutError):
            listener.trigger({"MONITOR_ID": number})
            on_change(0)
            async with asyncio.timeout(timeout_s):
                while not await _wait(ended, _QUIET_S):
                    listener.trigger({})

    def cancel(self, number: int) -> None:
        if number not in self._watchers:
            raise NotFoundError(f"there is no monitor with the MONITOR_ID {number}")
        self._watchers[number][1].set()

    def close(self) -> None:
        """End every monitor, now and from now on."""
        self._is_closed = True
        for number in self._watchers:
            self.cancel(number)

    @contextmanager
    def _watching(self, on_change: Callable[[int], None]) -> Iterator[tuple[int, asyncio.Event]]:
        number, ended = next(self._numbers), asyncio.Event()
        if self._is_closed:
            ended.set()
        self._watchers[number] = on_change, ended
        try:
            yield number, ended
        finally:
            del self._watchers[number]


async def _wait(event: asyncio.Event, timeout_s: float) -> bool:
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()
    return event.is_set()


def _own_name(asked: str) -> str:
    folded = _OTHER_NAMES.get(asked.lower(), asked.lower())
    try:
        return folded if folded in _VALUES else canonical_name(asked)
    except BadParameterError as error:
        raise BadParameterError(f"{error}; the other values are {', '.join(_VALUES)}") from None
