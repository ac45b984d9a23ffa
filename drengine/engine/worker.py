"""Runs jobs in arrival order on one thread, so that the event loop never computes."""

import asyncio
import gc
import logging
import time
from concurrent.futures import ThreadPoolExecutor

from drengine import formats, recipes
from drengine.engine.job import Job
from drengine.engine.reply import Reply, errors_for_clients
from drengine.engine.roots import DataRoots
from drengine.model.errors import BusyError, DrengineError
from drengine.model.parameters import Parameters
from drengine.recipes.plans import PlanCache

logger = logging.getLogger(__name__)

_CANCEL_GRACE_S = 2.0


class Worker:
    """The queue of accepted jobs and the thread that empties it. Call it from the event loop."""

    def __init__(self, roots: DataRoots, plans: PlanCache, capacity: int) -> None:
        self._roots = roots
        self._plans = plans
        self._capacity = capacity
        self._thread = ThreadPoolExecutor(max_workers=1, thread_name_prefix="worker")
        self._unfinished: dict[Job, asyncio.Task[Reply]] = {}

    @property
    def unfinished_jobs(self) -> int:
        return len(self._unfinished)

    async def warm_up(self) -> None:
        """Compile every kernel. Jobs submitted meanwhile wait their turn."""
        await asyncio.wrap_future(self._thread.submit(_compile_kernels, self._plans))

    def submit(self, job: Job) -> asyncio.Task[Reply]:
        """Give the job its place in the queue, now."""
        if self.unfinished_jobs >= self._capacity:
            raise BusyError(f"the queue is full with {self._capacity} jobs; send this one later")
        logger.info("job %s accepted: in=%.300r out=%.300r", job.id, job.inputs, job.output)
        running = asyncio.wrap_future(self._thread.submit(self._run, job))
        self._unfinished[job] = asyncio.create_task(self._outcome(job, running))
        return self._unfinished[job]

    def cancel_all(self) -> None:
        """Make queued jobs end unstarted, and the running one at its next block of pixels."""
        for job in self._unfinished:
            job.cancelled.set()

    async def drain(self, deadline_s: float) -> None:
        """Return once every job has an outcome, cancelling those that miss the deadline."""
        await self._wait(deadline_s)
        self.cancel_all()
        await self._wait(_CANCEL_GRACE_S)
        for job, outcome in self._unfinished.items():
            logger.error("job %s abandoned: the worker thread does not answer", job.id)
            outcome.cancel()
        await self._wait(_CANCEL_GRACE_S)
        self._thread.shutdown(wait=False)

    async def _wait(self, timeout_s: float) -> None:
        if self._unfinished:
            await asyncio.wait(self._unfinished.values(), timeout=timeout_s)

    async def _outcome(self, job: Job, running: asyncio.Future[Reply]) -> Reply:
        try:
            return await running
        except asyncio.CancelledError:
            raise job.cancellation() from None
        finally:
            del self._unfinished[job]

    def _run(self, job: Job) -> Reply:
        started = time.perf_counter()
        try:
            with errors_for_clients(f"job {job.id}"):
                reply = job.run(self._roots, self._plans)
        except DrengineError as error:
            logger.warning("job %s ended with %s: %r", job.id, error.status, str(error))
            raise
        elapsed_s = time.perf_counter() - started
        logger.info("job %s wrote %r in %.3f s", job.id, reply.result["out"], elapsed_s)
        return reply


def _compile_kernels(plans: PlanCache) -> None:
    formats.warm_up()
    recipes.warm_up()
    recipes.prewarm((5480, 40, 32), 400, Parameters(), plans)
    # Going through all that Numba has loaded would make each full collection a pause of 80 ms.
    gc.collect()
    gc.freeze()
