"""Refuses a file that is still being written, or that changes while it is read."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np
import xxhash

from drengine.model.arrays import Floats
from drengine.model.dataset import INTERFEROGRAMS, Dataset
from drengine.model.errors import BadDataError, DrengineError
from drengine.runtime.matrices import PackedArray, matrix_shape
from drengine.runtime.spilled import slabs

_CLOCK_STEP_S = 0.02
_SLOWEST_WRITE_BYTES_PER_S = 50e6
_PIECE_BYTES = 1 << 20
_LEAST_UNWRITTEN_SAMPLES = 16
_LEAST_SHARE = 1e-6
"""Of the largest value. Below it, zeros lose nothing."""


class UnfinishedError(BadDataError):
    """The file is not as its writer meant to leave it, or not yet."""


def stamp_of(status: os.stat_result) -> tuple[int, int, int]:
    """What changes whenever a file's content does."""
    return status.st_ino, status.st_size, status.st_ctime_ns


def check_unlocked(file: BinaryIO) -> None:
    """HDF5 takes this lock when it is given a path, but not when it is given a Python file."""
    try:
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        raise UnfinishedError(
            "it is still being written: another program holds it open; try again when that is done"
        ) from None
    except OSError:  # Some file systems have no locks.
        return
    fcntl.flock(file, fcntl.LOCK_UN)  # Holding it would make a pipeline's next edit fail.


@contextmanager
def steady(file: BinaryIO, path: Path, is_a_glance: bool = False) -> Iterator[None]:
    """A glance takes no values from the file, and is not worth reading all of it twice."""
    before = os.fstat(file.fileno())
    digest = _digest(file) if _may_be_in_a_write(before) and not is_a_glance else None

    def check() -> None:
        if was_rewritten(before, os.fstat(file.fileno()), path) or (
            digest is not None and digest != _digest(file)
        ):
            raise UnfinishedError("it changed while it was being read; try again when it is whole")

    try:
        yield
    except DrengineError:
        check()  # It is the better explanation.
        raise
    check()


def unwritten_stretches(dataset: Dataset) -> Iterator[str]:
    """A writer that died holds no lock, and leaves zeros in the space that it had reserved."""
    for name in INTERFEROGRAMS:
        values = dataset.arrays.get(name)
        if values is None or not values.size or not values.ndim or values.dtype.kind not in "iuf":
            continue
        if (
            isinstance(values, PackedArray)
            and (np.prod(np.sign(values.extremes), axis=0) > 0).any()
        ):
            continue  # Some pixel is never zero.
        matrix = values.reshape(matrix_shape(values.shape))
        if all(one[::_LEAST_UNWRITTEN_SAMPLES].any(axis=1).all() for _, one in slabs(matrix)):
            continue
        heights = [np.fmax.reduce(np.abs(one, dtype=float), axis=1) for _, one in slabs(matrix)]
        if stretch := _abrupt_zeros(np.nan_to_num(np.concatenate(heights), nan=1, posinf=1)):
            yield (
                f"samples {stretch.start} to {stretch.stop - 1} of '{name}' in {dataset.name} are "
                "all zero: the file is unfinished or was padded, and that part of the scan is lost"
            )


def _abrupt_zeros(heights: Floats) -> range:
    """The longest run of zeros, unless the signal faded into it as a noiseless one does."""
    edges = np.flatnonzero(np.diff(np.r_[False, heights == 0, False])).reshape(-1, 2)
    first, stop = edges[np.diff(edges).argmax()] if len(edges) else (0, 0)
    before = heights[:first][::-1] if first else heights[stop:]
    near, far, steps = before[:8], before[8:40], np.abs(np.diff(heights))
    if stop - first < _LEAST_UNWRITTEN_SAMPLES or not len(far):
        return range(0)
    is_lit = near.max() > max(1.5 * steps[steps > 0].min(), _LEAST_SHARE * heights.max())
    is_steady = near.max() > 0.3 * far.max() and np.mean(far > 0) > 0.75
    return range(first, stop) if is_lit and is_steady else range(0)


def _may_be_in_a_write(status: os.stat_result) -> bool:
    """A write sets the time as it starts, so one that is under way shows only in the content."""
    age_s = time.time() - status.st_mtime
    return abs(age_s) < _CLOCK_STEP_S + status.st_size / _SLOWEST_WRITE_BYTES_PER_S


def was_rewritten(before: os.stat_result, after: os.stat_result, path: Path) -> bool:
    if (before.st_size, before.st_mtime_ns) != (after.st_size, after.st_mtime_ns):
        return True
    # A copy can put the old time back, and then only ctime tells. But ctime also tells of a new
    # owner, mode or name, and of a file that is replaced whole, none of which does harm.
    harmless = ("st_nlink", "st_mode", "st_uid", "st_gid")
    if before.st_ctime_ns != after.st_ctime_ns:
        with suppress(OSError):
            is_in_place = os.path.samestat(path.stat(), after)
            return is_in_place and all(getattr(before, n) == getattr(after, n) for n in harmless)
    return False


def _digest(file: BinaryIO) -> int:
    digest, offset = xxhash.xxh3_64(), 0
    while piece := os.pread(file.fileno(), _PIECE_BYTES, offset):
        digest.update(piece)
        offset += len(piece)
    return digest.intdigest()
