"""A job as the clients that wait for it see it."""

import asyncio
from contextlib import suppress

from drengine.engine.job import Job
from drengine.engine.payload import Payload
from drengine.model.errors import DrengineError
from drengine.wire.reply import Reply
from drengine.wire.request import Listener


class Ticket:
    """Call it from the event loop. The worker reads `job`, `payload` and `interruption`."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.payload: Payload | None = None
        """Held only for a job that starts at once. Others read theirs from the spool."""
        self.interruption: DrengineError | None = None
        """Why the job should stop short, once it should."""
        self.recorded: Job | None = None
        """How this daemon left the job in the journal, once it has."""
        self.is_taken = False
        """Whether a thread has been given the job."""
        self.has_own_reply = False
        """If so, no client can take the end of a later job to mean the end of this one."""
        self.progress = 0.0
        self.messages = list(job.messages)
        self.released = asyncio.Event()
        """Set when the job ends, or when the daemon leaves it for the next start."""
        self._listeners: list[Listener] = []
        if job.has_ended:
            self.released.set()

    def checkpoint(self) -> None:
        """For any thread that works on the job."""
        if self.interruption:
            raise self.interruption

    def reply(self) -> Reply:
        return Reply(self.job.description(self.progress), list(self.messages))

    def advance(self, job: Job, progress: float) -> None:
        is_news = (job.state, progress) != (self.job.state, self.progress)
        self.job, self.progress = job, progress
        if is_news:
            for listener in self._listeners:
                self._tell(listener)

    def say(self, text: str) -> None:
        self.messages.append(text)
        for listener in self._listeners:
            listener.msgout(text)

    async def follow(self, listener: Listener | None, timeout_s: float | None = None) -> None:
        """Wait until it is released or the time is up. `listener` also hears what it missed."""
        if listener:
            self._tell(listener)
            for text in self.messages:
                listener.msgout(text)
            self._listeners.append(listener)
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout_s):
                    await self.released.wait()
        finally:
            if listener:
                self._listeners.remove(listener)

    def _tell(self, listener: Listener) -> None:
        described = self.job.description(self.progress)
        listener.trigger({name: described[name] for name in ("job", "state", "progress")})
