"""Which jobs may be in hand at the same time, with the results that they would give in turn."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from drengine import formats
from drengine.engine.job import Job, JobState
from drengine.model.errors import DrengineError
from drengine.model.focal_plane import SUBARRAYS
from drengine.model.parameters import Parameters
from drengine.model.parameters.checked import SUBARRAY

_SMALL_JOB_BYTES = 64_000_000
_PREFETCHED_BYTES = 1_000_000_000


def wants_to_be_alone(job: Job) -> bool:
    """A `memory_limit` holds for the whole process. A job that has met a death may be its cause,
    and must not take another with it twice."""
    deaths = job.attempts - (job.state == JobState.RUNNING)
    return bool(job.parameters.get("memory_limit")) or deaths > 0


def reads_output_of(job: Job, other: Job) -> bool:
    """This blocks, as all below do. In doubt, it does."""
    try:
        return not _written(other).isdisjoint(_read(job))
    except (DrengineError, OSError, ValueError):
        return True


def first_to_overtake(jobs: Sequence[Job]) -> Job | None:
    """A small one after the first, which shares no output with any job before it."""
    read: set[str] = set()
    written: set[str] = set()
    with suppress(DrengineError, OSError, ValueError):
        for job in jobs:
            inputs, outputs = _read(job), _written(job)
            is_apart = written.isdisjoint(inputs | outputs) and read.isdisjoint(outputs)
            is_free = not (job is jobs[0] or wants_to_be_alone(job) or job.parameters.get("live"))
            if is_apart and is_free and job.payload_bytes + _bytes_of(inputs) <= _SMALL_JOB_BYTES:
                return job
            read, written = read | inputs, written | outputs
    return None


def prefetch(paths: Sequence[Path]) -> None:
    """Have the system start to read these files into its cache."""
    with suppress(AttributeError, OSError):
        if sum(path.stat().st_size for path in paths) <= _PREFETCHED_BYTES:
            for path in paths:
                descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
                try:
                    os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_WILLNEED)
                finally:
                    os.close(descriptor)


def _read(job: Job) -> set[str]:
    """Every file that one of its names could mean, whether or not it is there yet."""
    names = {*job.inputs, *Parameters.parse(job.parameters).calibration_files().values()}
    names |= {part.strip() for name in job.inputs for part in name.split(",")}
    names |= {
        name.replace(SUBARRAY, one) for name in names if SUBARRAY in name for one in SUBARRAYS
    }
    return {
        os.path.realpath(Path(job.folder, name + end)) for name in names for end in ("", ".sdf")
    }


def _written(job: Job) -> set[str]:
    name = job.target or job.output
    return {os.path.realpath(formats.output_path(Path(job.folder, name)))} if name else set()


def _bytes_of(paths: set[str]) -> int:
    """A file that is packed with gzip counts tenfold."""
    files = [path for path in map(Path, paths) if path.is_file()]
    return sum(one.stat().st_size * (10 if one.suffix == ".gz" else 1) for one in files)
