"""A job's output, piece by piece, for clients that share no disk with the daemon."""

import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from drengine.engine.job import Job, JobState
from drengine.engine.roots import DataRoots
from drengine.formats.peek import provenance_of
from drengine.model.errors import BadParameterError, NotFoundError
from drengine.model.provenance import Provenance

PIECE_BYTES = 4 << 20
"""In base64 this is still below the 10 MB that XML parsers allow a text by default."""


def stamp_of(status: os.stat_result) -> list[int]:
    return [status.st_size, status.st_mtime_ns, status.st_ino]


def fingerprint(record: Provenance | None) -> int:
    """It tells one reduction from another, since the record has each stage's time."""
    times = [float(step.seconds or 0) for step in record.steps] if record else []
    return zlib.crc32(f"{record and record.input} {times}".encode("utf-8", "replace"))


def output_of(job: Job, roots: DataRoots, may_be_edited: bool = False) -> Path:
    """The file that the job wrote, unless it has been replaced. This may block.

    ORAC-DR edits the header of every product, which leaves the spectra as they were.
    """
    if job.state != JobState.DONE:
        raise NotFoundError(f"job {job.id} is {job.state}, so it has no output")
    if not job.outcome["out"]:
        raise NotFoundError(f"job {job.id} found no whole sweep yet, so it has no output")
    path, stamp = roots.input(job.outcome["out"]), job.stamp or []
    is_edited = may_be_edited and stamp_of(path.stat()) != stamp[:3]
    if not (is_edited and stamp[3:] == [fingerprint(provenance_of(path))]):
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
    if stamp_of(status) != (job.stamp or [])[:3]:
        raise NotFoundError(f"{job.outcome['out']} has been replaced since job {job.id} wrote it")
