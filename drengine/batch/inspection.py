"""Checks that a Dask cluster runs this drengine and shares our files, before it gets any work."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from drengine.batch.inputs import calibration_paths
from drengine.batch.task import Order, Task
from drengine.model.errors import BadRequestError, NotFoundError, StorageError
from drengine.model.version import __version__

_FOLDERS_SAMPLED = 50


def check_cluster(client: Any, tasks: Sequence[Task], order: Order) -> None:
    look = _looker()
    _check_version("the scheduler", client.run_on_scheduler(look, [])[0])
    # A folder of the same name on a worker's own disk would take the outputs, and keep them.
    out_dir = tasks[0].output.parent
    marker = out_dir / f".drengine-{order.tag}"
    try:
        marker.touch()
    except OSError as error:
        raise StorageError(f"cannot write in the folder {out_dir}: {error.strerror}") from error
    samples = [
        *map(str, calibration_paths(order.parameters).values()),
        *_one_input_per_folder(tasks),
    ]
    answers = client.run(look, [*samples, str(marker)], on_error="return")
    marker.unlink()
    for address, answer in answers.items():
        if isinstance(answer, OSError):  # It has just died, and will get no work.
            continue
        if isinstance(answer, BaseException):
            raise BadRequestError(f"the worker {address} cannot run drengine: {answer!r}")
        version, unseen = answer
        _check_version(f"the worker {address}", version)
        if unseen:
            what = out_dir if unseen[0] == str(marker) else unseen[0]
            raise NotFoundError(
                f"the worker {address} cannot see {what}: every worker needs the inputs, the "
                "calibration files and the output folder at the same paths as here"
            )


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
    # Dask sends a nested function by value, so this runs even where drengine is not installed.
    def look(paths: list[str]) -> tuple[str | None, list[str]]:
        try:
            from drengine import __version__ as version
        except ImportError:
            return None, []
        return version, [path for path in paths if not os.access(path, os.R_OK)]

    return look


def _check_version(who: str, version: str | None) -> None:
    if version != __version__:
        has = f"drengine {version}" if version else "no drengine"
        raise BadRequestError(f"{who} has {has}, and needs version {__version__}, as here")
