"""The engine's actions, each declared once for every front end."""

import asyncio
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path

from drengine.engine.job import Job
from drengine.engine.reply import Reply, errors_for_clients
from drengine.engine.roots import DataRoots
from drengine.engine.worker import Worker
from drengine.model.errors import BadParameterError, BusyError, DrengineError, UnknownActionError
from drengine.model.parameters import Parameters
from drengine.model.version import __version__
from drengine.recipes.plans import PlanCache

logger = logging.getLogger(__name__)

Arguments = Mapping[str, object]


class State(StrEnum):
    STARTING = "starting"
    """Kernels are being compiled. Jobs are accepted, and wait."""
    READY = "ready"
    STOPPING = "stopping"
    """Accepted jobs are being finished. New ones are refused."""


class Engine:
    """Holds the current parameters, the warm plans and the jobs. Call it from the event loop."""

    def __init__(self, data_roots: Sequence[Path], job_capacity: int = 1000) -> None:
        self.job_capacity = job_capacity
        self.state = State.STARTING
        self._parameters = Parameters()
        self._plans = PlanCache()
        self._worker = Worker(DataRoots(data_roots), self._plans, job_capacity)
        self._stop_requested = asyncio.Event()
        self._actions: dict[str, Callable[[Arguments], Reply | asyncio.Future[Reply]]] = {
            "PING": self._ping,
            "EXIT": self._exit,
            "SETPARAMETERS": self._set_parameters,
            "DATAREDUCTION": self._reduce,
        }

    def obey(self, action: str, arguments: Arguments) -> asyncio.Future[Reply]:
        """Start an action. Its future gives a `Reply` or raises a `DrengineError`.

        This is no coroutine: the action takes effect before it returns, so actions keep the order
        of the calls however their futures are awaited.
        """
        outcome: asyncio.Future[Reply] = asyncio.get_running_loop().create_future()
        try:
            with errors_for_clients("the action"):
                started = self._start(action, arguments)
        except DrengineError as error:
            logger.warning("%.40r refused with %s: %r", action, error.status, str(error))
            outcome.set_exception(error)
            return outcome
        if not isinstance(started, Reply):
            return started
        outcome.set_result(started)
        return outcome

    async def run(self, on_ready: Callable[[], None], drain_deadline_s: float) -> None:
        """Warm up, work until told to stop, then finish the accepted jobs."""
        async with asyncio.TaskGroup() as tasks:
            warming = tasks.create_task(self._warm_up(on_ready))
            await self._stop_requested.wait()
            await self._worker.drain(drain_deadline_s)
            warming.cancel()

    def stop(self) -> None:
        """Refuse new jobs, and have `run` return when the accepted ones are done."""
        logger.info("stopping, with %d jobs to finish", self._worker.unfinished_jobs)
        self.state = State.STOPPING
        self._stop_requested.set()

    def cancel_jobs(self) -> None:
        self._worker.cancel_all()

    async def _warm_up(self, on_ready: Callable[[], None]) -> None:
        await self._worker.warm_up()
        if self.state is State.STARTING:
            self.state = State.READY
            on_ready()

    def _start(self, action: str, arguments: Arguments) -> Reply | asyncio.Future[Reply]:
        if action.upper() not in self._actions:
            known = ", ".join(self._actions)
            raise UnknownActionError(f"there is no action {action!r:.80}; the actions are {known}")
        return self._actions[action.upper()](arguments)

    def _ping(self, arguments: Arguments) -> Reply:
        _expect_none("PING", arguments)
        return Reply(
            {
                "version": __version__,
                "state": self.state.value,
                "jobs": self._worker.unfinished_jobs,
                "cache": asdict(self._plans.report()),
            }
        )

    def _exit(self, arguments: Arguments) -> Reply:
        _expect_none("EXIT", arguments)
        self.stop()
        return Reply({"jobs": self._worker.unfinished_jobs})

    def _set_parameters(self, arguments: Arguments) -> Reply:
        self._parameters = Parameters.parse(arguments)
        logger.info("parameters set to %s", self._parameters.model_dump(exclude_defaults=True))
        return Reply({"parameters": self._parameters.model_dump(mode="json")})

    def _reduce(self, arguments: Arguments) -> asyncio.Future[Reply]:
        if self.state is State.STOPPING:
            raise BusyError("the daemon is stopping and takes no new jobs")
        return self._worker.submit(Job.from_arguments(arguments, self._parameters))


def _expect_none(action: str, arguments: Arguments) -> None:
    if arguments:
        raise BadParameterError(f"{action} takes no arguments, not {next(iter(arguments))!r:.80}")
