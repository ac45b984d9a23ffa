"""The actions that start, follow, cancel and fetch jobs."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from drengine.engine.download import PIECE_BYTES, read_piece
from drengine.engine.job import Job, JobState, request_digest
from drengine.engine.journal import Journal
from drengine.engine.order import read_order
from drengine.engine.parameters import CurrentParameters
from drengine.engine.queue import JobQueue
from drengine.engine.roots import DataRoots
from drengine.engine.settings import Limits
from drengine.engine.ticket import Ticket
from drengine.model.errors import (
    BadParameterError,
    BusyError,
    NotFoundError,
    StorageError,
    error_for,
)
from drengine.wire.reply import Reply
from drengine.wire.request import JOB_ACTIONS, Arguments, Request

_LISTED_JOBS = 100


class JobActions:
    def __init__(
        self,
        queue: JobQueue,
        journal: Journal,
        roots: DataRoots,
        parameters: CurrentParameters,
        limits: Limits,
    ) -> None:
        self._queue, self._journal, self._roots = queue, journal, roots
        self._parameters, self._limits = parameters, limits
        self._reader = ThreadPoolExecutor(1, "download")

    async def reduce(self, request: Request) -> Reply:
        ticket, is_repeated = await self._accept(request, synced=False)
        await ticket.follow(request.listener)
        _check_not_postponed(ticket)
        if ticket.job.state != JobState.DONE:
            raise error_for(ticket.job.outcome["status"], ticket.job.outcome["error"])
        return _reply(ticket, is_repeated)

    async def submit(self, request: Request) -> Reply:
        return _reply(*await self._accept(request, synced=True))

    async def status(self, request: Request) -> Reply:
        return (await self._named_ticket(Arguments("STATUS", request.arguments))).reply()

    async def wait(self, request: Request) -> Reply:
        arguments = Arguments("WAIT", request.arguments)
        timeout_s = arguments.number("timeout")
        ticket = await self._named_ticket(arguments)
        await ticket.follow(request.listener, timeout_s)
        _check_not_postponed(ticket)
        return ticket.reply()

    async def list(self, request: Request) -> Reply:
        arguments = Arguments("LIST", request.arguments)
        state, limit = arguments.text("state"), arguments.count("limit", _LISTED_JOBS)
        arguments.finish()
        if state and state.lower() not in list(JobState):
            raise BadParameterError(
                f"state must be one of {', '.join(JobState)}, not {state!r:.80}"
            )
        jobs = await self._queue.look_up(
            partial(self._journal.newest, state and state.lower(), limit)
        )
        progress = {one.job.id: one.progress for one in self._queue.tickets()}
        return Reply({"jobs": [job.description(progress.get(job.id, 0.0)) for job in jobs]})

    async def download(self, request: Request) -> Reply:
        arguments = Arguments("DOWNLOAD", request.arguments)
        job_id, out = arguments.identifier("job"), arguments.text("out")
        offset, length = arguments.count("offset", 0), arguments.count("length", PIECE_BYTES)
        arguments.finish()
        if (job_id is None) == (out is None):
            raise BadParameterError("DOWNLOAD takes either job or out")

        await self._queue.look_up(lambda: None)

        def fetch() -> Reply:
            job = self.find(job_id) if job_id else self._writer_of(out or "")
            data = read_piece(job, self._roots, offset, length)
            whole = {name: job.outcome[name] for name in ("out", "bytes")}
            return Reply({"job": job.id, **whole, "offset": offset, "data": data})

        # Not on the journal's thread, which a data root that hangs would hold for ever.
        try:
            async with asyncio.timeout(self._limits.client_seconds):
                return await asyncio.get_running_loop().run_in_executor(self._reader, fetch)
        except TimeoutError:
            raise StorageError("the disk that holds the output does not answer") from None

    def close(self) -> None:
        self._reader.shutdown(wait=False, cancel_futures=True)

    async def kick(self, request: Request) -> Reply:
        arguments = Arguments("kick", request.arguments)
        job_id, request_id = arguments.identifier("job"), arguments.identifier("request")
        arguments.finish()
        if request.arguments and not (job_id or request_id):
            # An unset shell variable must not cancel whatever is running.
            raise BadParameterError(f"{min(request.arguments)} is empty")
        if job_id is None and request.name.upper() not in ("", *JOB_ACTIONS):
            job_id = request.name
        if job_id:
            ticket = await self._queue.ticket(partial(self.find, job_id))
        elif request_id:
            ticket = await self._queue.ticket(partial(self._job_of_request, request_id))
        else:
            ticket = await self._queue.first()
        await self._queue.kick(ticket)
        return ticket.reply()

    def find(self, job_id: str) -> Job:
        """This blocks."""
        if job := self._journal.job(job_id):
            return job
        raise NotFoundError(
            f"there is no job {job_id!r:.80}; the daemon remembers the last "
            f"{self._limits.history_jobs}"
        )

    async def _accept(self, request: Request, synced: bool) -> tuple[Ticket, bool]:
        job, payload = read_order(request, self._parameters, self._roots, self._limits)
        request.frames.clear()  # Else a job that waits in the queue would keep them in memory.
        ticket = await self._queue.accept(job, payload, synced=synced)
        return ticket, ticket.job.id != job.id

    async def _named_ticket(self, arguments: Arguments) -> Ticket:
        job_id = arguments.identifier("job")
        arguments.finish()
        if job_id is None:
            raise BadParameterError("job is missing: it is the id that SUBMIT returned")
        return await self._queue.ticket(partial(self.find, job_id))

    def _job_of_request(self, request_id: str) -> Job:
        if job := self._journal.job_for_request(request_digest(request_id)):
            return job
        raise NotFoundError(f"no job came from a request with the id {request_id!r:.80}")

    def _writer_of(self, out: str) -> Job:
        path = self._roots.input(out)
        if job := self._journal.last_to_write(str(path)):
            return job
        raise NotFoundError(f"{path} is not the output of a job that the daemon remembers")


def _check_not_postponed(ticket: Ticket) -> None:
    if ticket.released.is_set() and not ticket.job.has_ended:
        raise ticket.interruption or BusyError("the daemon is stopping")


def _reply(ticket: Ticket, is_repeated: bool) -> Reply:
    reply = ticket.reply()
    if not is_repeated:
        return reply
    remark = f"This request's id was seen before: this is job {ticket.job.id}, not a new run."
    return Reply(reply.result | {"repeated": True}, [*reply.messages, remark])
