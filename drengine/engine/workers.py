"""Takes queued jobs through the threads that reduce and write them, and ends them in order."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import takewhile
from typing import TypeVar

from drengine.engine import overlap
from drengine.engine.job import Job
from drengine.engine.runner import Reduced, Runner
from drengine.engine.ticket import Ticket
from drengine.runtime.machine import memory_bytes

Result = TypeVar("Result")

_LARGEST_OVERLAPPED_SHARE = 0.05
"""Of the machine's memory, for a result that is held while the next job is reduced."""
_LOOK_INTERVAL_S = 0.25


class Workers:
    """While one job is reduced, the one before is written and the one after is fetched from disk.

    `tickets` gives the jobs that have not ended, oldest first. Call it from the event loop.
    """

    def __init__(
        self,
        runner: Runner,
        tickets: Callable[[], list[Ticket]],
        advance: Callable[[Ticket, Job, float], None],
        release: Callable[[Ticket, Job], None],
        overtake_s: float,
    ) -> None:
        self._runner, self._tickets, self._overtake_s = runner, tickets, overtake_s
        self._advance, self._release = advance, release
        names = "worker", "writer", "fetcher", "overtaker"
        self._threads = {name: ThreadPoolExecutor(1, name) for name in names}
        self.has_work = asyncio.Event()
        self._writing: tuple[Job, asyncio.Task[None]] | None = None
        self._fetching: asyncio.Future[None] | None = None

    async def work(self, on_warm: Callable[[], None]) -> None:
        """Warm up, then run jobs until this is cancelled."""
        await self._on("worker", self._runner.warm_up)
        on_warm()
        async with asyncio.TaskGroup() as tasks:
            while True:
                if not (waiting := self._waiting()):
                    self.has_work.clear()
                    await self.has_work.wait()
                elif await self._may_start(waiting[0].job) and self._waiting()[:1] == waiting[:1]:
                    await self._run(waiting[0], tasks)

    def close(self) -> None:
        for thread in self._threads.values():
            thread.shutdown(wait=False)

    def _waiting(self) -> list[Ticket]:
        return [one for one in self._tickets() if not (one.is_taken or one.interruption)]

    async def _may_start(self, job: Job) -> bool:
        """If it may not yet, this waits for the job that is being written."""
        if not self._writing or self._writing[1].done():
            return True
        earlier, writing = self._writing
        needs_it = partial(overlap.reads_output_of, job, earlier)
        if overlap.wants_to_be_alone(job) or await self._on("worker", needs_it):
            await writing
            return False
        return True

    async def _run(self, ticket: Ticket, tasks: asyncio.TaskGroup) -> None:
        reducing = self._reduce("worker", ticket)
        for later in self._waiting()[:1]:
            if not self._fetching or self._fetching.done():
                self._fetching = self._on("fetcher", partial(self._runner.prefetch, later.job))
        await asyncio.wait([reducing], timeout=self._overtake_s)
        overtaking = None
        while not reducing.done():
            if not overtaking or overtaking.done():
                overtaking = tasks.create_task(self._overtake(ticket))
            await asyncio.wait([reducing], timeout=_LOOK_INTERVAL_S)
        work = await reducing
        is_large = work.size_bytes > _LARGEST_OVERLAPPED_SHARE * memory_bytes()
        if self._writing:
            await self._writing[1]
        self._writing = work.job, tasks.create_task(self._finish("writer", work))
        if is_large or overlap.wants_to_be_alone(work.job):
            await self._writing[1]
        if overtaking:
            await overtaking

    async def _overtake(self, long: Ticket) -> None:
        """Run the small jobs that may pass the long one, and those that wait behind it."""
        while not overlap.wants_to_be_alone(long.job):
            tickets, waiting = self._tickets(), self._waiting()
            passable = len([*takewhile(lambda one: one.has_own_reply, tickets)])
            if tickets[:1] != [long] or not (waiting and passable):
                return
            jobs = [one.job for one in tickets[: passable + 1]]
            found = await self._on("overtaker", partial(overlap.first_to_overtake, jobs))
            if not (chosen := [one for one in self._waiting() if one.job is found]):
                return
            await self._finish("overtaker", await self._reduce("overtaker", chosen[0]))

    def _reduce(self, thread: str, ticket: Ticket) -> "asyncio.Future[Reduced]":
        loop = asyncio.get_running_loop()

        def on_the_loop(call: Callable[..., None], *arguments: object) -> None:
            with suppress(RuntimeError):  # The daemon has stopped without this job.
                loop.call_soon_threadsafe(call, *arguments)

        ticket.is_taken = True
        self._advance(ticket, ticket.job, ticket.progress)
        advance, say = partial(on_the_loop, self._advance, ticket), partial(on_the_loop, ticket.say)
        return self._on(thread, partial(self._runner.reduce, ticket, advance, say))

    async def _finish(self, thread: str, work: Reduced) -> None:
        self._release(work.ticket, await self._on(thread, partial(self._runner.finish, work)))

    def _on(self, thread: str, call: Callable[[], Result]) -> "asyncio.Future[Result]":
        return asyncio.get_running_loop().run_in_executor(self._threads[thread], call)
