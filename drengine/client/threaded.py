"""A blocking call on a thread of its own, awaited from asyncio."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import TypeVar

from drengine.client.patience import task_cancelled

Result = TypeVar("Result")
Value = TypeVar("Value")


class ThreadedCall:
    """Not in a pool: there, a kick could queue behind the very jobs that it is to cancel."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._callbacks: asyncio.Queue[Callable[[], object] | None] = asyncio.Queue()
        self._cancelled = threading.Event()

    def relay(self, callback: Callable[[Value], object] | None) -> Callable[[Value], None] | None:
        """A stand-in for the thread to call, which has `callback` run in the awaiting task."""
        if callback is None:
            return None
        return lambda value: self._post(partial(callback, value))

    async def run(self, call: Callable[[], Result]) -> Result:
        outcome: Future[Result] = Future()
        threading.Thread(
            target=self._work, args=(call, outcome), name="drengine-call", daemon=True
        ).start()
        try:
            while callback := await self._callbacks.get():
                callback()
        except (Exception, asyncio.CancelledError):
            self._cancelled.set()
            # Until the thread ends it may be reading the caller's arrays.
            while await self._callbacks.get():
                continue
            raise
        finally:
            self._cancelled.set()
        return outcome.result()

    def _work(self, call: Callable[[], Result], outcome: Future[Result]) -> None:
        task_cancelled.set(self._cancelled)
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)
        self._post(None)

    def _post(self, callback: Callable[[], object] | None) -> None:
        with suppress(RuntimeError):  # The loop has closed, so nobody is waiting.
            self._loop.call_soon_threadsafe(self._callbacks.put_nowait, callback)
