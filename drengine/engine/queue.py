"""Accepts jobs into the journal, and keeps them in order of arrival until they end."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from typing import TypeVar

from drengine.engine.job import Job, JobState, seconds_between
from drengine.engine.metrics import Metrics
from drengine.engine.monitored import MonitoredValues
from drengine.engine.payload import Payload, checksum
from drengine.engine.roots import DataRoots
from drengine.engine.runner import Runner
from drengine.engine.settings import Limits
from drengine.engine.state import StateDir
from drengine.engine.ticket import Ticket
from drengine.engine.workers import Workers
from drengine.model.errors import (
    BadRequestError,
    BusyError,
    DrengineError,
    JobCancelledError,
    NotFoundError,
)
from drengine.model.parameters import Parameters
from drengine.model.sizes import in_words

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

_STOP_GRACE_S = 5.0
_KICK_GRACE_S = 2.0
_PATH_CHECK_S = 1.0


class JobQueue:
    """Call it from the event loop. What touches the journal happens in the order of the calls."""

    def __init__(
        self,
        runner: Runner,
        state: StateDir,
        roots: DataRoots,
        limits: Limits,
        monitored: MonitoredValues,
        metrics: Metrics,
        overtake_s: float,
    ) -> None:
        self._runner, self._state, self._roots, self._limits = runner, state, roots, limits
        self._monitored, self._metrics = monitored, metrics
        self._workers = Workers(runner, self.tickets, self._advance, self._release, overtake_s)
        self._journal_thread = ThreadPoolExecutor(1, "journal")
        self._paths_thread = ThreadPoolExecutor(1, "paths")
        self._path_check: Future[None] | None = None
        self._turn = asyncio.Lock()
        self._tickets = {job.id: Ticket(job) for job in state.recover()}
        self._arriving: dict[str, int] = {}
        """The payload bytes of each job that is not yet in the journal."""
        self.is_closed = False
        if self._tickets:
            logger.info("resuming %d jobs from the journal", len(self._tickets))
        self._post(progress=0.0, output=None)

    def __len__(self) -> int:
        return len(self._tickets.keys() | self._arriving.keys())

    def tickets(self) -> list[Ticket]:
        """Of the jobs that have not ended, oldest first."""
        return [*self._tickets.values()]

    async def accept(self, job: Job, payload: Payload, *, synced: bool) -> Ticket:
        """The job's ticket, or that of the first job with its request id."""
        are_too_many = len(self._arriving) >= 2 * self._limits.queue_jobs + 1000
        are_too_large = sum(self._arriving.values()) > self._limits.payload_bytes
        if are_too_many or (payload and are_too_large):
            raise BusyError("jobs are arriving faster than they can be recorded; send this later")
        self._arriving[job.id] = job.payload_bytes
        return await self._in_turn(partial(self._admit, job, payload, synced, self.is_closed))

    async def look_up(self, find: Callable[[], Result]) -> Result:
        """Run a blocking call after every job that arrived before it is in the journal."""
        return await self._in_turn(partial(self._on_journal_thread, find))

    async def first(self) -> Ticket:
        """The job that is running, or about to."""
        await self.look_up(lambda: None)
        if not self._tickets:
            raise NotFoundError("no job is running")
        return next(iter(self._tickets.values()))

    async def ticket(self, find: Callable[[], Job]) -> Ticket:
        """The live ticket of the job that `find` gets from the journal."""
        return await self._in_turn(partial(self._find_ticket, find))

    async def kick(self, ticket: Ticket) -> None:
        """Cancel a job. One that the worker is slow to let go of still writes nothing."""
        if not ticket.job.has_ended and not ticket.interruption:
            ticket.interruption = JobCancelledError(f"job {ticket.job.id} was kicked")
            if not ticket.is_taken:
                await self._in_turn(partial(self._cut_short, ticket))
        await ticket.follow(None, _KICK_GRACE_S)
        await self._in_turn(partial(self._cut_short, ticket))

    async def work(self, on_warm: Callable[[], None]) -> None:
        """Warm up, then run jobs until this is cancelled."""
        await self._workers.work(on_warm)

    async def drain(self, deadline_s: float) -> None:
        """Return once every job has ended, or been left in the journal at the deadline."""
        await self.look_up(lambda: None)
        await self._until_released(deadline_s)
        self.postpone_all()
        await self._until_released(_STOP_GRACE_S)
        for ticket in list(self._tickets.values()):
            logger.error("job %s abandoned: the worker does not answer", ticket.job.id)
            await self._in_turn(partial(self._cut_short, ticket))

    def postpone_all(self) -> None:
        for ticket in list(self._tickets.values()):
            if not ticket.interruption:
                ticket.interruption = self._postponement(ticket.job)
                if not ticket.is_taken:
                    self._release(ticket, ticket.job)

    def close(self) -> None:
        self._workers.close()
        self._journal_thread.shutdown(wait=False)
        self._paths_thread.shutdown(wait=False)

    async def _in_turn(self, step: Callable[[], Awaitable[Result]]) -> Result:
        """The step is finished even if its client goes away."""

        async def when_due() -> Result:
            async with self._turn:
                return await step()

        return await asyncio.shield(when_due())

    async def _on_journal_thread(self, call: Callable[[], Result]) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self._journal_thread, call)

    async def _find_ticket(self, find: Callable[[], Job]) -> Ticket:
        before = dict(self._tickets)  # One may be released while the journal is read.
        job = await self._on_journal_thread(find)
        ticket = before.get(job.id) or Ticket(job)
        if not (job.id in before or job.id in self._arriving or job.has_ended):
            ticket.interruption = self._postponement(job)
            ticket.released.set()
        return ticket

    async def _admit(self, job: Job, payload: Payload, synced: bool, was_closed: bool) -> Ticket:
        refusal = self._refusal(job, was_closed)
        try:
            ticket = await self._find_ticket(partial(self._record, job, payload, synced, refusal))
        finally:
            del self._arriving[job.id]
        if ticket.job.id == job.id:
            _log_acceptance(job)
            ticket.payload = payload if not self._tickets else None
            self._tickets[job.id], ticket.has_own_reply = ticket, not synced
            self._workers.has_work.set()
            self._post()
        return ticket

    def _refusal(self, job: Job, was_closed: bool) -> DrengineError | None:
        if was_closed:
            return BusyError("the daemon is stopping and takes no new jobs")
        if len(self._tickets) >= self._limits.queue_jobs:
            return BusyError(f"the queue is full with {len(self._tickets)} jobs; send this later")
        if job.arrays:
            queued_bytes = sum(ticket.job.payload_bytes for ticket in self._tickets.values())
            if queued_bytes >= self._limits.queued_payload_bytes:
                held = in_words(queued_bytes)
                return BusyError(f"the queue is full with {held} of payloads; send this later")
        return None

    def _record(
        self, job: Job, payload: Payload, synced: bool, refusal: DrengineError | None
    ) -> Job:
        """On the journal's thread. A repeated request is answered even by a full queue."""
        job = replace(job, checksum=checksum(payload)) if payload else job
        if job.request and (first := self._state.journal.job_for_request(job.request)):
            if not job.asks_the_same_as(first):
                raise BadRequestError(
                    f"this request's id belongs to job {first.id}, which had other arguments or "
                    "arrays; give each job an id of its own"
                )
            return first
        if refusal:
            raise refusal
        self._check_paths(job)
        if payload:
            self._state.spool.keep(job, payload, synced=synced)
        try:
            self._state.journal.add(job)
        except DrengineError:
            self._state.spool.discard(job)
            raise
        return job

    def _check_paths(self, job: Job) -> None:
        """A data root that hangs must not hold up the journal. The worker checks again anyway."""
        if self._path_check and not self._path_check.done():
            return
        named = [*job.inputs, *Parameters.parse(job.parameters).calibration_files().values()]
        check = self._paths_thread.submit(self._roots.check_confined, named, job.output)
        self._path_check = check
        if wait([check], _PATH_CHECK_S).done:
            self._path_check = None
            check.result()

    async def _cut_short(self, ticket: Ticket) -> None:
        """Record an interruption without the worker, which has not got the job or is stuck."""
        if ticket.interruption and not ticket.released.is_set():
            job = await self._on_journal_thread(partial(self._runner.take_away, ticket))
            self._release(ticket, job)

    def _postponement(self, job: Job) -> DrengineError:
        stopped = f"the daemon stopped before job {job.id} could finish"
        if self._state.is_durable:
            return BusyError(f"{stopped}; it stays in the journal, and runs at the next start")
        return JobCancelledError(stopped)

    async def _until_released(self, timeout_s: float) -> None:
        await asyncio.gather(*(ticket.follow(None, timeout_s) for ticket in self._tickets.values()))

    def _advance(self, ticket: Ticket, job: Job, progress: float) -> None:
        if ticket.released.is_set():
            return
        # Threads finish their strips in any order.
        ticket.advance(job, max(progress, ticket.progress))
        if ticket is self._running():
            self._post(progress=ticket.progress)

    def _release(self, ticket: Ticket, job: Job) -> None:
        if ticket.released.is_set():
            return
        self._tickets.pop(job.id, None)
        ticket.payload = None
        ticket.advance(job, ticket.progress)
        ticket.released.set()
        if job.state == JobState.DONE:
            self._post(progress=1.0, output=job.target)
        else:
            self._post()
        if job.has_ended:
            self._metrics.count_job(job)
        _log_release(job, ticket.interruption)

    def _post(self, **values: object) -> None:
        self._metrics.queue.set(len(self._tickets))
        running = self._running()
        self._monitored.post(job=running and running.job.id, jobs=len(self._tickets), **values)

    def _running(self) -> Ticket | None:
        """The one that monitors follow."""
        return next((one for one in self._tickets.values() if one.is_taken), None)


def _log_acceptance(job: Job) -> None:
    source, extra = job.inputs or job.arrays, {"job": job.id}
    logger.info("job %s accepted: in=%.300r out=%.300r", job.id, source, job.output, extra=extra)


def _log_release(job: Job, interruption: DrengineError | None) -> None:
    extra = {"job": job.id}
    if job.state == JobState.DONE:
        elapsed_s = seconds_between(job.started or "", job.finished or "")
        logger.info("job %s wrote %r in %.3f s", job.id, job.target, elapsed_s, extra=extra)
    elif job.has_ended:
        status, error = job.outcome["status"], job.outcome["error"]
        logger.warning("job %s ended with %s: %s", job.id, status, error, extra=extra)
    else:
        logger.warning("%s", interruption, extra=extra)
