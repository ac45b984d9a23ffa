"""The engine's actions, each declared once for every front end."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from enum import StrEnum
from functools import partial

from drengine.engine.failures import errors_for_clients, let_go
from drengine.engine.file_actions import FileActions
from drengine.engine.hang_up import while_client_waits
from drengine.engine.job_actions import JobActions
from drengine.engine.metrics import Metrics
from drengine.engine.monitored import MonitoredValues, take_names
from drengine.engine.parameters import CurrentParameters
from drengine.engine.queue import JobQueue
from drengine.engine.roots import DataRoots
from drengine.engine.runner import Runner
from drengine.engine.settings import EngineSettings
from drengine.engine.state import StateDir, open_state
from drengine.engine.viewer import Viewer
from drengine.model.errors import (
    BadParameterError,
    BadRequestError,
    BusyError,
    DrengineError,
    ForbiddenError,
    Status,
    StorageError,
    UnknownActionError,
)
from drengine.model.version import __version__
from drengine.runtime.plans import PlanCache
from drengine.wire.reply import Reply
from drengine.wire.request import JOB_ACTIONS, Arguments, Request

logger = logging.getLogger(__name__)

Handler = Callable[[Request], Awaitable[Reply]]

_LONG_POLL_S = 30.0
_PARAMETERS_NOTE = "parameters"


class State(StrEnum):
    STARTING = "starting"
    """Kernels are being compiled. Jobs are accepted, and wait."""
    READY = "ready"
    STOPPING = "stopping"
    """Accepted jobs are being finished. New ones are refused."""


@contextmanager
def open_engine(settings: EngineSettings) -> Iterator["Engine"]:
    """An engine that holds its state directory, with the jobs that were left there."""
    roots = DataRoots(settings.data_roots)
    with open_state(settings.state_dir, settings.limits.history_jobs) as state:
        roots = roots.without([*state.files(), *settings.private_files()])
        with closing(Engine(settings, roots, state)) as engine:
            yield engine


class Engine:
    """Holds the current parameters, the warm plans and the jobs. Call it from the event loop."""

    def __init__(self, settings: EngineSettings, roots: DataRoots, state: StateDir) -> None:
        self.settings, self.limits = settings, settings.limits
        self._plans, self._monitored, self._journal = PlanCache(), MonitoredValues(), state.journal
        self.metrics = Metrics(self._plans)
        self._parameters = CurrentParameters(settings.parameters)
        self._restore_parameters()
        self._kept_changes, self._latest_change = self._parameters.changes(), 0
        self._enter(State.STARTING)
        runner = Runner(settings, roots, state, self._plans)
        self._queue = JobQueue(
            runner,
            state,
            roots,
            self.limits,
            self._monitored,
            self.metrics,
            settings.overtake_seconds,
        )
        self._stop_requested = asyncio.Event()
        self._ends_session = False
        self._waiting_clients = 0
        self.jobs = JobActions(self._queue, state.journal, roots, self._parameters, self.limits)
        self.viewer = Viewer(self.jobs.find, roots, runner)
        files = FileActions(self.viewer, roots, self.limits)
        self._actions: dict[str, Handler] = {
            "PING": self._ping,
            "SETPARAMETERS": self._set_parameters,
            "DATAREDUCTION": partial(self._waiting, self.jobs.reduce),
            "SUBMIT": self.jobs.submit,
            "STATUS": self.jobs.status,
            "WAIT": partial(self._waiting, self.jobs.wait),
            "LIST": self.jobs.list,
            "DOWNLOAD": self.jobs.download,
            "CLASSIFY": partial(self._waiting, files.classify),
            "PREVIEW": partial(self._waiting, files.preview),
            "EXIT": self._exit,
        }
        self._types: dict[str, Handler] = {
            "obey": self._obey,
            "kick": self.jobs.kick,
            "get": self._get,
            "set": self._set,
            "monitor": self._monitor,
        }

    async def handle(self, request: Request) -> Reply:
        """Answer a request, or raise a `DrengineError`.

        Each handler takes effect, or its place in the queue, before it first waits. So requests
        keep the order of the calls.
        """
        with errors_for_clients("the request"):
            if request.type not in self._types:
                types = ", ".join(self._types)
                raise BadRequestError(f"type must be one of {types}, not {request.type!r:.80}")
            takes_frames = request.name.upper() in JOB_ACTIONS
            if request.frames and not (takes_frames and request.type == "obey"):
                raise BadRequestError(f"this request is one frame, not {1 + len(request.frames)}")
            return await self._types[request.type](request)

    def count_reply(self, error: DrengineError | None) -> None:
        """Front ends call this for every request, even one that they could not decode."""
        self.metrics.count_reply(error.status if error else Status.OK)
        if error:
            logger.warning("a request is answered with %s: %.500s", error.status, error)
            let_go(error)

    async def run(self, on_ready: Callable[[], None]) -> None:
        """Warm up, work until told to stop, then finish the accepted jobs."""

        def on_warm() -> None:
            if self.state is State.STARTING:
                self._enter(State.READY)
                on_ready()

        async with asyncio.TaskGroup() as tasks:
            working = tasks.create_task(self._queue.work(on_warm))
            await self._stop_requested.wait()
            await self._queue.drain(self.settings.drain_seconds)
            working.cancel()
        if self._ends_session:
            try:
                await self._keep_parameters({})
            except DrengineError as error:
                logger.error("the parameters that were set will hold after a restart: %s", error)
        self._monitored.close()

    def stop(self, *, ends_session: bool = True) -> None:
        """Refuse new jobs, and have `run` return when the accepted ones are done.

        Unless this `ends_session`, the next engine starts with these parameters.
        """
        self._ends_session |= ends_session
        logger.info("stopping, with %d jobs to finish", len(self._queue))
        self._queue.is_closed = True
        self._enter(State.STOPPING)
        self._stop_requested.set()

    async def hindrance(self) -> str | None:
        """Why it could not take a job now, if it could not."""
        if self.state is not State.READY:
            return self.state.value
        if self._journal.failure:
            await self._queue.look_up(self._journal.try_again)
        return self._journal.failure and "the journal cannot be written"

    def stop_waiting(self) -> None:
        """Leave the jobs that have not ended to the next start."""
        self._queue.postpone_all()

    def close(self) -> None:
        self._queue.close()
        self.jobs.close()
        self.viewer.close()

    def _enter(self, state: State) -> None:
        self.state = state
        self._monitored.post(state=state.value)

    async def _obey(self, request: Request) -> Reply:
        if not request.name:
            raise BadRequestError("name must be the name of an action")
        if request.name.upper() not in self._actions:
            raise UnknownActionError(
                f"there is no action {request.name!r:.80}; "
                f"the actions are {', '.join(self._actions)}"
            )
        return await self._actions[request.name.upper()](request)

    async def _waiting(self, handler: Handler, request: Request) -> Reply:
        """Run a handler that may wait for long, perhaps for a client that has gone."""
        if self._waiting_clients >= self.limits.waiting_clients:
            raise BusyError(
                f"{self._waiting_clients} requests are already waiting; send this later"
            )
        self._waiting_clients += 1
        try:
            async with while_client_waits():
                return await handler(request)
        finally:
            self._waiting_clients -= 1

    async def _ping(self, request: Request) -> Reply:
        Arguments("PING", request.arguments).finish()
        return Reply(
            {
                "version": __version__,
                "state": self.state.value,
                "jobs": len(self._queue),
                "cache": asdict(self._plans.report()),
            }
        )

    async def _exit(self, request: Request) -> Reply:
        if not self.settings.remote_exit:
            raise ForbiddenError("the operator has turned remote exit off")
        Arguments("EXIT", request.arguments).finish()
        self.stop()
        return Reply({"jobs": len(self._queue)})

    async def _get(self, request: Request) -> Reply:
        arguments = Arguments("get", request.arguments)
        names = take_names(request.name, arguments)
        arguments.finish()
        return Reply(self._monitored.read(names))

    async def _monitor(self, request: Request) -> Reply:
        if request.name.upper() != "CANCEL":
            return await self._waiting(self._start_monitor, request)
        arguments = Arguments("monitor CANCEL", request.arguments)
        number = arguments.count("MONITOR_ID", 0)
        arguments.finish()
        self._monitored.cancel(number)
        return Reply()

    async def _start_monitor(self, request: Request) -> Reply:
        arguments = Arguments("monitor", request.arguments)
        names = take_names("" if request.name.upper() == "START" else request.name, arguments)
        since, timeout_s = arguments.count("since", 0), arguments.number("timeout")
        arguments.finish()
        if request.listener:
            await self._monitored.stream(names, request.listener, timeout_s)
            values = self._monitored.read(names)
        else:
            timeout_s = _LONG_POLL_S if timeout_s is None else timeout_s
            values = await self._monitored.poll(names, since, timeout_s)
        return Reply({"values": values, "cursor": self._monitored.cursor})

    async def _set_parameters(self, request: Request) -> Reply:
        self._parameters.replace(request.arguments)
        return await self._parameters_changed()

    async def _set(self, request: Request) -> Reply:
        values = dict(request.arguments)
        if request.name:
            if [name.lower() for name in values] not in (["value"], [request.name.lower()]):
                raise BadParameterError(f"set {request.name!r:.80} takes one argument, value")
            values = {request.name: values.popitem()[1]}
        if not values:
            raise BadParameterError("set needs a parameter and its value")
        self._parameters.update(values)
        return await self._parameters_changed()

    async def _parameters_changed(self) -> Reply:
        """They hold at once, for jobs that follow without waiting, but not if they are not kept."""
        values, changes = self._post_parameters(), self._parameters.changes()
        self._latest_change = number = self._latest_change + 1
        try:
            await self._keep_parameters(changes)
        except StorageError as error:
            if number == self._latest_change:
                self._parameters.replace(self._kept_changes)
                self._post_parameters()
            raise StorageError(f"the parameters are not changed: {error}") from None
        self._kept_changes = changes
        logger.info("parameters set to %s", changes or "their defaults")
        return Reply({"parameters": values})

    async def _keep_parameters(self, changes: dict[str, object]) -> None:
        await self._queue.look_up(partial(self._journal.keep_note, _PARAMETERS_NOTE, changes))

    def _post_parameters(self) -> dict[str, object]:
        values = self._parameters.values()
        self._monitored.post(parameters=values, **values)
        return values

    def _restore_parameters(self) -> None:
        """Clients do not know that the daemon restarted, and trust what they set to hold."""
        if changes := self._journal.note(_PARAMETERS_NOTE):
            self._parameters.replace(changes)
            logger.warning("parameters that were set before the restart still hold: %s", changes)
        self._post_parameters()
