"""Checks that a Dask process runs this drengine and shares our files, before it gets any work."""

import hashlib
import logging
import os
import sys
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from drengine.batch.inputs import calibration_paths
from drengine.batch.task import Order, Task
from drengine.model.errors import BadRequestError, DrengineError, NotFoundError, StorageError
from drengine.model.version import __version__

_FOLDERS_SAMPLED = 50
_FAULTS_QUOTED = 5

_log = logging.getLogger("drengine")


def build_on_disk() -> str:
    """The version and a digest of the source, since different code may share a version number."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(package.rglob("[!.]*.py")):
        digest.update(b"%b\0%b\0" % (bytes(path.relative_to(package)), path.read_bytes()))
    return f"{__version__} (code {digest.hexdigest()[:12]})"


BUILD = build_on_disk()
"""As it was when imported: a process that outlives an upgrade still runs the old code."""


class Roster:
    """The workers that may have tasks, and what is wrong with the others."""

    def __init__(self, client: Any, tasks: Sequence[Task], order: Order) -> None:
        self.client = client
        self.threads: dict[str, int] = {}
        """Of each fit worker, by its address."""
        self.faults: dict[str, DrengineError] = {}
        self._out_dir = tasks[0].output.parent
        self._marker = self._out_dir / f".drengine-{order.tag}"
        self._samples = [
            *map(str, calibration_paths(order.parameters).values()),
            *_one_input_per_folder(tasks),
        ]

    def refresh(self, doubted: Collection[str] = ()) -> None:
        """Forgets the workers that have left, and inspects the new and the doubted."""
        with suppress(StorageError):  # They wait until the output folder can be written again.
            self.admit(doubted)

    def admit(self, doubted: Collection[str] = (), *, strictly: bool = False) -> None:
        """`strictly` raises if none is fit, or if any has other drengine code or other files."""
        present = self.client.nthreads()
        self.threads = {
            at: present[at] for at in self.threads if at in present and at not in doubted
        }
        self.faults = {at: fault for at, fault in self.faults.items() if at in present}
        if not (new := sorted(present.keys() - self.threads.keys() - self.faults.keys())):
            return
        # What a worker told the scheduler comes first: another Python cannot run our functions.
        faults: dict[str, DrengineError] = {}
        runtimes = self.client.run_on_scheduler(_runtimes, new)
        for address, packages in runtimes.items():
            if fault := _runtime_fault(f"the worker {address}", packages):
                faults[address] = fault
        answers = self._look_from([address for address in runtimes if address not in faults])
        refusals: dict[str, DrengineError] = {}
        for address, answer in answers.items():
            if isinstance(answer, OSError):  # It has just died, or else is asked again.
                continue
            if fault := self._fault_in(f"the worker {address}", answer):
                refusals[address] = fault
            else:
                self.threads[address] = present[address]
        faults = refusals | faults
        self.faults |= faults
        if strictly and faults and (refusals or not self.threads):
            raise type(next(iter(faults.values())))(self.describe_faults())
        for fault in faults.values():
            _log.warning("%s; it gets no work", fault)

    def describe_faults(self) -> str:
        quoted = [*map(str, self.faults.values())][:_FAULTS_QUOTED]
        if others := [*self.faults][_FAULTS_QUOTED:]:
            quoted.append(f"also unfit: {', '.join(others)}")
        return "; ".join(quoted)

    def _look_from(self, addresses: list[str]) -> dict[str, Any]:
        if not addresses:
            return {}
        with self._marked():
            paths = [*self._samples, str(self._marker)]
            return dict(self.client.run(_looker(), paths, workers=addresses, on_error="return"))

    @contextmanager
    def _marked(self) -> Iterator[None]:
        """A folder of the same name on a worker's own disk would take the outputs and keep them."""
        try:
            self._marker.touch()
        except OSError as error:
            cause = f"cannot write in the folder {self._out_dir}: {error.strerror}"
            raise StorageError(cause) from error
        try:
            yield
        finally:
            self._marker.unlink(missing_ok=True)

    def _fault_in(self, who: str, answer: Any) -> DrengineError | None:
        if isinstance(answer, BaseException):
            return BadRequestError(f"{who} cannot run drengine: {answer!r}")
        build, unseen = answer
        if fault := build_fault(who, build, BUILD):
            return fault
        # An input that has gone from here too is no fault of the worker's.
        for path in unseen:
            if (is_marker := path == str(self._marker)) or os.access(path, os.R_OK):
                return NotFoundError(
                    f"{who} cannot see {self._out_dir if is_marker else path}: every worker needs "
                    "the inputs, the calibration files and the output folder at the same paths as "
                    "here"
                )
        return None


def check_cluster(roster: Roster) -> None:
    """Raises what stops the batch before any work."""
    client = roster.client
    packages = client.sync(client.scheduler.versions)["packages"]
    if fault := _runtime_fault("the scheduler", packages) or build_fault(
        "the scheduler", client.run_on_scheduler(_looker(), [])[0], BUILD
    ):
        raise fault
    roster.admit(strictly=True)


def build_fault(who: str, build: str | None, wanted: str) -> DrengineError | None:
    if build == wanted:
        return None
    has = f"drengine {build}" if build else "no drengine"
    return BadRequestError(f"{who} has {has}, and needs version {wanted}, as here")


def _runtimes(addresses: list[str], dask_scheduler: Any) -> dict[str, dict[str, str]]:
    workers = dask_scheduler.workers
    return {at: workers[at].versions.get("packages", {}) for at in addresses if at in workers}


def _runtime_fault(who: str, packages: Mapping[str, str]) -> DrengineError | None:
    """Dask's messages change between releases, and a worker dies of a task that it cannot read."""
    python = ".".join(packages.get("python", "unknown").split(".")[:2])
    pairs = {"Python": (python, f"{sys.version_info.major}.{sys.version_info.minor}")} | {
        name: (packages.get(name), metadata.version(name)) for name in ("dask", "distributed")
    }
    if not (unlike := {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}):
        return None
    has, needs = (
        " and ".join(f"{name} {pair[side]}" for name, pair in unlike.items()) for side in (0, 1)
    )
    return BadRequestError(f"{who} has {has}, and needs {needs}, as here")


def _one_input_per_folder(tasks: Sequence[Task]) -> list[str]:
    samples: dict[Path, str] = {}
    for task in tasks:
        path = task.inputs[0]
        if path.parent not in samples and os.access(path, os.R_OK):
            samples[path.parent] = str(path)
        if len(samples) == _FOLDERS_SAMPLED:
            break
    return list(samples.values())


def _looker() -> Callable[[list[str]], tuple[str | None, list[str]]]:
    wanted_version = __version__

    # Dask sends a nested function by value, so this runs even where drengine is not installed.
    def look(paths: list[str]) -> tuple[str | None, list[str]]:
        try:
            from drengine import __version__ as version
            from drengine.batch import inspection
        except ModuleNotFoundError as error:
            if error.name != "drengine":
                raise
            return None, []
        if version != wanted_version:
            build = version
        elif inspection.build_on_disk() != inspection.BUILD:
            build = f"{inspection.BUILD} in memory but other code on disk until it is restarted"
        else:
            build = inspection.BUILD
        return build, [path for path in paths if not os.access(path, os.R_OK)]

    return look
