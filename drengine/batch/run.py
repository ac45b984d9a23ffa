"""A whole batch: check everything that can be checked first, then run the tasks."""

import os
import secrets
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from drengine import formats
from drengine.batch.inputs import calibration_paths, find_inputs
from drengine.batch.local import run_locally
from drengine.batch.naming import gap_in, make_tasks, refuse_collisions
from drengine.batch.task import Order, Outcome
from drengine.formats.disk import make_folder
from drengine.formats.paths import AnyPath
from drengine.model.errors import BadParameterError, NotFoundError, StorageError
from drengine.model.parameters import Parameters
from drengine.model.parameters.checked import SUBARRAY

_FORMATS = ("sdf", "fits", "npz")


def reduce_files(
    inputs: AnyPath | Iterable[AnyPath],
    out_dir: AnyPath,
    parameters: Mapping[str, object] | None = None,
    *,
    format: str = "sdf",
    join: bool = False,
    force: bool = False,
    overwrite: bool = False,
    scheduler: str | None = None,
    on_start: Callable[[int], None] = lambda count: None,
    on_outcome: Callable[[Outcome], None] = lambda outcome: None,
) -> list[Outcome]:
    """Reduce files, and the files in folders, into `out_dir`, skipping what is up to date.

    - `parameters` are those of `drengine.reduce`, by name.
    - `format` is that of the outputs: `sdf`, `fits` or `npz`.
    - `join` takes the consecutive files of an FTS-2 observation and subarray as one input. Even
      without it, raw files with their darks and flats, and all files for a map or a calibration,
      make one product for each observation and waveband.
    - `force` redoes what is up to date.
    - `overwrite` replaces an output even if it is not known to be a spectrum.
    - `scheduler` is the address of a Dask scheduler, whose workers then do the work.
    - `on_start` is told how many outcomes to expect, and `on_outcome` gets each as it comes.

    Returns an `Outcome` for each product, in the order of the inputs' paths. What spoils the whole
    batch is raised before any work; a bad file is only a failed outcome.
    """
    _check_options(out_dir, format, scheduler)
    order = Order(_checked(parameters or {}), force, secrets.token_hex(8), overwrite)
    folder = Path(out_dir).absolute()
    calibration_files = list(calibration_paths(order.parameters).values())
    named = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    files, failures = find_inputs(named, folder, calibration_files)
    if not files and not failures:
        places = ", ".join(map(str, named)) or "an empty list"
        raise NotFoundError(
            f"there is no NDF, FITS or .npz file to reduce in {places}; name others one by one"
        )
    tasks = make_tasks(files, folder, f".{format}", join, order.parameters)
    refuse_collisions(tasks, calibration_files)
    failures += [Outcome.failure(task, gap) for task in tasks if (gap := gap_in(task))]
    tasks = [task for task in tasks if not gap_in(task)]
    if not os.access(make_folder(folder), os.W_OK | os.X_OK):
        raise StorageError(f"cannot write in the folder {folder}")

    outcomes: list[Outcome] = []

    def report(outcome: Outcome) -> None:
        outcomes.append(outcome)
        on_outcome(outcome)

    on_start(len(failures) + len(tasks))
    for failure in failures:
        report(failure)
    try:
        if scheduler is None:
            run_locally(tasks, order, report)
        elif tasks:
            from drengine.batch.cluster import run_on_cluster

            run_on_cluster(scheduler, tasks, order, report)
    finally:
        for leftover in folder.glob(f".*{order.tag}*"):
            with suppress(OSError):
                leftover.unlink()
    return sorted(outcomes, key=lambda outcome: outcome.inputs)


def _check_options(out_dir: AnyPath, format: str, scheduler: str | None) -> None:
    if format not in _FORMATS:
        raise BadParameterError(f"the format must be one of {', '.join(_FORMATS)}, not {format!r}")
    if not os.fspath(out_dir):
        raise BadParameterError("the name of the output folder is empty")
    if scheduler == "":
        raise BadParameterError("the address of the scheduler is empty")
    if scheduler and find_spec("distributed") is None:
        raise BadParameterError("a scheduler needs Dask: pip install 'drengine[dask]'")


def _checked(values: Mapping[str, object]) -> Parameters:
    """With calibration files that are known to be readable, and named by absolute paths."""
    parameters = Parameters.parse(values)
    files = {
        name: (Path(path) if SUBARRAY in path else formats.input_path(path)).absolute()
        for name, path in parameters.calibration_files().items()
    }
    parameters = parameters.updated(files)
    for path in calibration_paths(parameters).values():
        formats.read(path)
    return parameters
