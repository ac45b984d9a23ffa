"""Which files a batch reduces."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from drengine import formats
from drengine.batch.task import Outcome, Verdict
from drengine.formats.catalogue import FORMATS
from drengine.formats.compression import plain_name
from drengine.formats.paths import AnyPath
from drengine.formats.peek import is_result
from drengine.model.errors import NotFoundError, Status
from drengine.model.focal_plane import SUBARRAYS
from drengine.model.parameters import Parameters
from drengine.model.parameters.checked import SUBARRAY

# Text has no signature, and the text in a night's folder is mostly logs.
_EXTENSIONS = {extension for known in FORMATS if known.signatures for extension in known.extensions}


def find_inputs(
    named: Iterable[AnyPath], out_dir: Path, calibration_files: Iterable[Path]
) -> tuple[list[Path], list[Outcome]]:
    """The absolute paths of the inputs, each once, and a failure for each unreadable folder."""
    calibration = set(map(os.path.realpath, calibration_files))
    found: list[Path] = []
    errors: list[OSError] = []
    for given in named:
        if os.path.isdir(given):  # noqa: PTH112 - Path("") is the working directory
            found += (
                path
                for path in _files_under(Path(given).absolute(), out_dir, errors)
                if os.path.realpath(path) not in calibration and not is_result(path)
            )
        else:
            found.append(formats.input_path(given).absolute())
    distinct = {(os.path.realpath(path), path.name): path for path in found}
    return list(distinct.values()), list(map(_unreadable, errors))


def calibration_paths(parameters: Parameters) -> dict[str, Path]:
    """By parameter. A name with the subarray in it stands for all such files that exist."""
    paths = {}
    for name, given in parameters.calibration_files().items():
        if SUBARRAY not in given:
            paths[name] = Path(given)
            continue
        each = {
            f"{name} {one}": formats.input_path(given.replace(SUBARRAY, one)) for one in SUBARRAYS
        }
        if not (found := {key: path for key, path in each.items() if path.is_file()}):
            raise NotFoundError(f"there is no file {given} for any subarray")
        paths |= found
    return paths


def _files_under(top: Path, out_dir: Path, errors: list[OSError]) -> Iterator[Path]:
    visited = {os.path.realpath(top), os.path.realpath(out_dir)}

    def is_new(folder: Path) -> bool:
        count = len(visited)
        visited.add(os.path.realpath(folder))
        return len(visited) > count

    for parent, folders, names in os.walk(top, onerror=errors.append, followlinks=True):
        folders[:] = [name for name in _visible(folders) if is_new(Path(parent, name))]
        paths = (Path(parent, name) for name in _visible(names))
        yield from (path for path in paths if plain_name(path).suffix.lower() in _EXTENSIONS)


def _visible(names: list[str]) -> list[str]:
    return sorted(name for name in names if not name.startswith("."))


def _unreadable(error: OSError) -> Outcome:
    cause = f"cannot search this folder: {error.strerror}"
    return Outcome((Path(error.filename),), None, Verdict.FAILED, Status.IO_ERROR, cause)
