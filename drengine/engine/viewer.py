"""Opens finished jobs for the quick look, on a thread of its own."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TypeVar

from drengine import formats, recipes
from drengine.engine.download import output_of
from drengine.engine.failures import errors_for_clients
from drengine.engine.job import Job
from drengine.engine.roots import DataRoots
from drengine.engine.runner import Runner
from drengine.look.subject import Subject
from drengine.model.dataset import Dataset
from drengine.model.errors import NotFoundError, TooLargeError
from drengine.model.sizes import in_words
from drengine.model.trace import Tracer

View = TypeVar("View")

_KEPT_S = 60.0


class Viewer:
    """Keeps the last job open for a minute, since its pixels are clicked one after another."""

    def __init__(self, find: Callable[[str], Job], roots: DataRoots, runner: Runner) -> None:
        self._find, self._roots, self._runner = find, roots, runner
        self._thread = ThreadPoolExecutor(1, "viewer")
        self._open: dict[str, Subject] = {}
        self._expiry: asyncio.TimerHandle | None = None

    async def look(self, job_id: str, view: Callable[[Subject], View]) -> View:
        """`view` runs on the viewer's thread too."""
        loop = asyncio.get_running_loop()
        if self._expiry:
            self._expiry.cancel()
        self._expiry = loop.call_later(_KEPT_S, self._thread.submit, self._open.clear)
        return await loop.run_in_executor(self._thread, self._look, job_id, view)

    async def work(self, task: Callable[[], View]) -> View:
        return await asyncio.get_running_loop().run_in_executor(self._thread, task)

    def close(self) -> None:
        if self._expiry:
            self._expiry.cancel()
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _look(self, job_id: str, view: Callable[[Subject], View]) -> View:
        with errors_for_clients("the quick look"):
            if job_id not in self._open:
                self._open.clear()
                self._open[job_id] = self._subject(self._find(job_id))
            return view(self._open[job_id])

    def _subject(self, job: Job) -> Subject:
        path, limit_bytes = output_of(job, self._roots, True), job.parameters.get("memory_limit")
        if limit_bytes and job.outcome["bytes"] > limit_bytes:
            raise TooLargeError(
                f"the output is larger than the job's memory_limit, {in_words(limit_bytes)}; "
                "download it instead"
            )
        result = formats.read(path)
        output_of(job, self._roots, True)  # A later job may have replaced it meanwhile.
        return Subject(result, partial(self._tracer, job, result))

    def _tracer(self, job: Job, result: Dataset) -> Tracer:
        if job.parameters.get("live"):
            raise NotFoundError("the observation has not ended")
        roots = self._roots.starting_at(Path(job.folder))
        sources = roots.inputs(job.inputs)
        finished = datetime.fromisoformat(job.finished or "").timestamp()
        for path in sources:
            if path.stat().st_mtime > finished:
                raise NotFoundError(f"{path} has changed since it was reduced")
        inputs = self._runner.read(job, sources) if sources else self._runner.last_payload(job)
        return recipes.tracer(inputs, result, self._runner.calibration_reader(roots))
