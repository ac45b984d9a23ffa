"""A job's output, piece by piece, for clients that share no disk with the daemon."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from drengine.engine.job import Job, JobState
from drengine.engine.roots import DataRoots
from drengine.model.errors import BadParameterError, NotFoundError

PIECE_BYTES = 4 << 20
"""In base64 this is still below the 10 MB that XML parsers allow a text by default."""


def stamp_of(status: os.stat_result) -> list[int]:
    return [status.st_size, status.st_mtime_ns, status.st_ino]


def output_of(job: Job, roots: DataRoots) -> Path:
    """The file that the job wrote, unless it has been replaced. This may block."""
    if job.state != JobState.DONE:
        raise NotFoundError(f"job {job.id} is {job.state}, so it has no output")
    path = roots.input(job.outcome["out"])
    _check_stamp(job, path.stat())
    return path


@contextmanager
def opened_output(job: Job, roots: DataRoots) -> Iterator[BinaryIO]:
    with output_of(job, roots).open("rb") as file:
        _check_stamp(job, os.fstat(file.fileno()))
        yield file


def read_piece(job: Job, roots: DataRoots, offset: int, length: int) -> bytes:
    with opened_output(job, roots) as file:
        if offset > job.outcome["bytes"]:
            raise BadParameterError(
                f"offset is {offset}, but the output has {job.outcome['bytes']} bytes"
            )
        file.seek(offset)
        return file.read(min(length, PIECE_BYTES))


def _check_stamp(job: Job, status: os.stat_result) -> None:
    if stamp_of(status) != job.stamp:
        raise NotFoundError(f"{job.outcome['out']} has been replaced since job {job.id} wrote it")
