"""What the queue's threads do: warm up, read and reduce a job, and write it."""

import gc
import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from drengine import formats, recipes
from drengine.engine import overlap
from drengine.engine.download import fingerprint, stamp_of
from drengine.engine.failures import errors_for_clients, let_go
from drengine.engine.job import Job, JobState
from drengine.engine.roots import DataRoots
from drengine.engine.settings import EngineSettings, Geometry
from drengine.engine.state import StateDir
from drengine.engine.ticket import Ticket
from drengine.formats.limits import applied
from drengine.model.dataset import Dataset
from drengine.model.errors import (
    DrengineError,
    NotFoundError,
    NothingYetError,
)
from drengine.model.parameters import Parameters
from drengine.model.sizes import in_words
from drengine.recipes.context import Context
from drengine.runtime.plans import PlanCache

logger = logging.getLogger(__name__)

_PROGRESS_INTERVAL_S = 0.05
_KEPT_PAYLOAD_BYTES = 64_000_000
"""For the quick look, which has no file to show the interferograms from."""


@dataclass
class Reduced:
    """A job on its way from the thread that reduces it to the one that writes it."""

    ticket: Ticket
    job: Job
    messages: list[str] = field(default_factory=list)
    to_write: tuple[formats.Output, Dataset, Context] | None = None

    @property
    def size_bytes(self) -> int:
        return sum(one.nbytes for one in self.to_write[1].arrays.values()) if self.to_write else 0


class Runner:
    """Every method blocks."""

    def __init__(
        self, settings: EngineSettings, roots: DataRoots, state: StateDir, plans: PlanCache
    ) -> None:
        self._settings, self._roots, self._state, self._plans = settings, roots, state, plans
        self._last_payload: tuple[str, Dataset | None] = "", None
        self._recording = threading.Lock()

    def warm_up(self) -> None:
        formats.warm_up()
        recipes.warm_up()
        for number, geometry in enumerate(self._settings.prewarm, start=1):
            try:
                with errors_for_clients("prewarming"):
                    self._prewarm(geometry)
            except DrengineError as error:  # A slow first job is better than no daemon.
                logger.warning("prewarm entry %d is skipped: %s", number, error)
        # Going through all that Numba has loaded would make each full collection a pause of 80 ms.
        gc.collect()
        gc.freeze()

    def reduce(
        self, ticket: Ticket, advance: Callable[[Job, float], None], say: Callable[[str], None]
    ) -> Reduced:
        """Everything up to writing. A failure is kept for `finish`, so that jobs end in order."""
        work, told_at = Reduced(ticket, ticket.job), 0.0

        def on_progress(fraction: float) -> None:
            nonlocal told_at
            ticket.checkpoint()
            if time.monotonic() > told_at + _PROGRESS_INTERVAL_S:
                told_at = time.monotonic()
                advance(work.job, round(fraction, 3))

        def on_message(text: str) -> None:
            messages.append(text)
            say(text)

        job, messages = work.job, work.messages
        context = Context(self._plans, on_progress, on_message, self._settings.limits.cube_bytes)
        with _settling(work, on_message):
            roots = self._roots.starting_at(Path(job.folder))
            sources = roots.inputs(job.inputs)
            used = [*sources, *_calibration_paths(job, roots)]
            target = roots.output(job.output or _fresh_name(job, sources), used)
            output = formats.Output(target, job.overwrite)
            with self._recording:
                ticket.checkpoint()
                work.job = job.running(str(target))
                logger.info("job %s started", job.id, extra={"job": job.id})
                self._state.record(work.job)
            advance(work.job, 0.0)
            spectra = self._reduce(ticket, sources, roots, context)
            on_progress(1.0)
            if job.output and (surprise := formats.surprise_in(job.output)):
                context.warn(surprise)
            work.to_write = output, spectra, context
        return work

    def finish(self, work: Reduced) -> Job:
        """The job as it then stands in the journal: ended, or queued for the next daemon."""
        ticket = work.ticket
        if work.to_write:
            (output, spectra, context), work.to_write = work.to_write, None
            with _settling(work, context.on_message):
                written = output.write(spectra, work.job.id, ticket.checkpoint)
                work.job = _done(work.job, written, spectra, context)
        job = replace(work.job, messages=work.messages if work.job.has_ended else [])
        with self._recording:
            if ticket.recorded is None or job.state == JobState.DONE:
                self._state.record(job)
                ticket.recorded = job
            return ticket.recorded

    def prefetch(self, job: Job) -> None:
        with suppress(DrengineError, OSError):
            overlap.prefetch(self._roots.starting_at(Path(job.folder)).inputs(job.inputs))

    def take_away(self, ticket: Ticket) -> Job:
        """From another thread, settle an interrupted job unless the worker just has."""
        assert ticket.interruption
        with self._recording:
            if ticket.recorded is None:
                job = self._state.journal.job(ticket.job.id) or ticket.job
                ticket.recorded = job.cut_short(ticket.interruption)
                self._state.record(ticket.recorded)
            return ticket.recorded

    def read(self, job: Job, sources: list[Path]) -> recipes.Inputs:
        return formats.read_input(sources, self._read_limits(Parameters.parse(job.parameters)))

    def last_payload(self, job: Job) -> Dataset:
        job_id, dataset = self._last_payload
        if job_id != job.id or dataset is None:
            raise NotFoundError(
                f"only the latest job's payload is kept, up to {in_words(_KEPT_PAYLOAD_BYTES)}"
            )
        return dataset

    def _reduce(
        self, ticket: Ticket, sources: list[Path], roots: DataRoots, context: Context
    ) -> Dataset:
        job, parameters = ticket.job, Parameters.parse(ticket.job.parameters)
        self._last_payload = job.id, None
        reader = replace(self.calibration_reader(roots), on_doubt=context.warn)
        if sources and parameters.live:
            raw = formats.FileReader(limits=self._read_limits(parameters), on_doubt=context.warn)
            return recipes.run_live(list(map(str, sources)), parameters, context, raw, reader)
        if sources:
            inputs = self.read(job, sources)
        else:
            with applied(self._read_limits(parameters)):
                inputs = Dataset.of(ticket.payload or self._state.spool.load(job))
            inputs = replace(inputs, units=job.units)
            if job.payload_bytes <= _KEPT_PAYLOAD_BYTES:
                self._last_payload = job.id, inputs
        context.on_progress(0.0)
        return recipes.run(inputs, parameters, context, reader)

    def _prewarm(self, geometry: Geometry) -> None:
        own = geometry.parameters.model_dump(exclude_unset=True)
        parameters = self._settings.parameters.updated(own)
        context = Context(self._plans, cube_bytes=self._settings.limits.cube_bytes)
        if geometry.shape:
            recipes.prewarm(geometry.shape, geometry.zpd_sample, parameters, context)
        elif geometry.file:
            inputs = formats.read_input([geometry.file], self._read_limits(parameters))
            recipes.run(inputs, parameters, context, self.calibration_reader(self._roots))

    def _read_limits(self, parameters: Parameters) -> formats.ReadLimits:
        return formats.ReadLimits.of_inputs(parameters, self._settings.limits.cube_bytes)

    def calibration_reader(self, roots: DataRoots) -> formats.FileReader:
        limits = formats.ReadLimits(cube_bytes=self._settings.limits.cube_bytes)
        return formats.FileReader(roots.input, limits)


@contextmanager
def _settling(work: Reduced, say: Callable[[str], None]) -> Iterator[None]:
    """Whatever stops the job becomes its outcome."""
    try:
        with errors_for_clients(f"job {work.job.id}"):
            yield
    except NothingYetError as error:
        say(str(error))
        outcome = {"out": "", "bytes": 0, "sizes": {}, "warnings": []}
        work.job = work.job.ended(JobState.DONE, outcome)
    except DrengineError as error:
        work.job = work.job.cut_short(work.ticket.interruption or error)
        let_go(error)


def _calibration_paths(job: Job, roots: DataRoots) -> Iterator[Path]:
    """Those that are missing are left to the recipe, which may not need them."""
    for name in Parameters.parse(job.parameters).calibration_files().values():
        with suppress(DrengineError):
            yield roots.input(name)


def _fresh_name(job: Job, sources: list[Path]) -> str:
    return f"{sources[0].stem[:48] if sources else 'cube'}_spectrum_{job.id}.sdf"


def _done(job: Job, written: Path, spectra: Dataset, context: Context) -> Job:
    status = written.stat()
    outcome = {
        "out": str(written),
        "bytes": status.st_size,
        "sizes": spectra.provenance.sizes if spectra.provenance else {},
        "warnings": list(dict.fromkeys([*spectra.warnings, *context.warnings])),
        "cache": {"hits": context.cache_hits, "misses": context.cache_misses},
    }
    return job.ended(
        JobState.DONE, outcome, stamp=[*stamp_of(status), fingerprint(spectra.provenance)]
    )
