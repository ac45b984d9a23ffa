"""Payloads on disk, from a job's acceptance to its end. Each file is the arrays' bytes in turn."""

import math
import os
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xxhash
from numpy.typing import NDArray

from drengine.engine.job import Job
from drengine.engine.payload import Payload, raw_bytes
from drengine.formats.disk import freed_later, sync_folder
from drengine.formats.limits import read_signal
from drengine.model.errors import StorageError
from drengine.runtime.buffers import empty_cube


class Spool:
    """Every method may block."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def keep(self, job: Job, payload: Payload, *, synced: bool) -> None:
        """It outlives the daemon in any case, and a power cut too if it is `synced`."""
        try:
            with self._path(job).open("xb") as file:
                for values in payload.values():
                    file.write(raw_bytes(values))
                if synced:
                    file.flush()
                    os.fsync(file.fileno())
                    sync_folder(self._folder)
        except OSError as error:
            self.discard(job)
            raise StorageError(
                f"cannot keep the payload in {self._folder}: {error.strerror}"
            ) from None

    def load(self, job: Job) -> Payload:
        digest, payload = xxhash.xxh3_128(), {}
        with suppress(FileNotFoundError, EOFError), self._path(job).open("rb") as file:
            for name, dtype, shape in job.arrays:
                read = partial(_read, file, digest, np.dtype(dtype))
                if name == "signal":
                    payload[name] = read_signal(tuple(shape), np.dtype(dtype), read)
                else:
                    payload[name] = read(math.prod(shape)).reshape(shape)
        if len(payload) < len(job.arrays) or digest.hexdigest() != job.checksum:
            raise StorageError(
                f"the payload of job {job.id} is missing or damaged in {self._folder}; "
                "send it again under a new id"
            )
        return payload

    def discard(self, job: Job) -> None:
        if job.arrays:
            with suppress(OSError), freed_later(self._path(job)):
                self._path(job).unlink()

    def keep_only(self, jobs: Collection[Job]) -> None:
        """Remove what a crash left just before a job was recorded, or just after it ended."""
        for path in set(self._folder.glob("*.payload")) - set(map(self._path, jobs)):
            path.unlink()

    def _path(self, job: Job) -> Path:
        return self._folder / f"{job.id}.payload"


def _read(
    file: BinaryIO, digest: xxhash.xxh3_128, dtype: np.dtype[Any], count: int
) -> NDArray[Any]:
    values = empty_cube((count,), dtype)
    if file.readinto(raw_bytes(values)) < values.nbytes:  # type: ignore[attr-defined]
        raise EOFError
    digest.update(raw_bytes(values))
    return values
