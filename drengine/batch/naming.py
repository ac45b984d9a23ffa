"""Which inputs go to which output, and the names that cannot be allowed."""

import os
import re
import unicodedata
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from drengine import formats
from drengine.batch.task import Task, describe
from drengine.formats.catalogue import BY_EXTENSION
from drengine.formats.compression import plain_name
from drengine.model.errors import BadDataError, BadParameterError, DrengineError
from drengine.model.header import Header
from drengine.model.parameters import Parameters

_FTS2_STEM = re.compile(r"(?P<subarray>s[48][a-d])(?P<observation>\d{8}_\d{5})_(?P<number>\d{4})")
_COLLISIONS_SHOWN, _PEEK_BYTES = 5, 100_000_000


def make_tasks(
    inputs: Sequence[Path], out_dir: Path, extension: str, join: bool, parameters: Parameters
) -> list[Task]:
    """An observation's files make one product if that is asked for, or if they are raw."""
    groups: dict[tuple[str, Hashable], list[Path]] = {}
    observations: dict[tuple[str, Hashable], list[Path]] = {}
    for path in inputs:
        if match := _FTS2_STEM.fullmatch(_stem(path)):
            name = f"s{match['observation']}_{match['subarray'][1]}50"
            observations.setdefault((name, os.path.realpath(path.parent)), []).append(path)
        else:
            groups[_stem(path), path] = [path]
    is_new_product = parameters.is_for_the_sky or parameters.product != "spectra"
    is_whole = parameters.recipe == "fts2" and (is_new_product or parameters.involves_flux)
    for key, paths in observations.items():
        if is_whole or (not join and len(paths) > 1 and _is_dark_or_flat(min(paths, key=_stem))):
            groups[key] = paths
            continue
        for path in paths:
            own = (_stem(path).rpartition("_")[0], key[1]) if join else (_stem(path), path)
            groups.setdefault(own, []).append(path)
    return [
        Task(tuple(sorted(paths, key=_stem)), out_dir / f"{stem}{extension}")
        for (stem, _), paths in groups.items()
    ]


def _is_dark_or_flat(path: Path) -> bool:
    try:
        [file] = formats.read_input([path], formats.ReadLimits(_PEEK_BYTES))
    except DrengineError:
        return False
    return Header(file.header).text("SEQ_TYPE").lower() in ("noise", "fastflat")


def gap_in(task: Task) -> BadDataError | None:
    """The fault of a joined observation that lacks a file. Not every header would show it."""
    for earlier, later in pairwise(task.inputs):
        is_same_subarray = earlier.name[:3] == later.name[:3]
        if is_same_subarray and _file_number(later) != _file_number(earlier) + 1:
            return BadDataError(f"the files between {earlier.name} and {later.name} are missing")
    return None


def refuse_collisions(tasks: Sequence[Task], calibration_files: Sequence[Path]) -> None:
    if collisions := [*_shared_outputs(tasks), *_overwritten(tasks, calibration_files)]:
        shown = collisions[:_COLLISIONS_SHOWN]
        rest = [f"and {len(collisions) - len(shown)} more"] if shown != collisions else []
        raise BadParameterError("names collide, so nothing is reduced: " + "; ".join(shown + rest))


def _shared_outputs(tasks: Sequence[Task]) -> Iterator[str]:
    first_by_name: dict[str, Task] = {}
    for task in tasks:
        first = first_by_name.setdefault(_folded(task.output.name), task)
        if first is not task:
            both = f"{describe(first.inputs)} and {describe(task.inputs)}"
            yield f"{both} would both be written to {first.output}"
        for one, other in pairwise(task.inputs):
            if _stem(one) == _stem(other):
                yield f"{one} and {other} are the same part of one observation"


def _overwritten(tasks: Sequence[Task], calibration_files: Sequence[Path]) -> Iterator[str]:
    roles = {path: "input" for task in tasks for path in task.inputs}
    roles |= dict.fromkeys(calibration_files, "calibration file")
    needed = {identity: path for path in roles for identity in _identities(path)}
    for task in tasks:
        if matches := [needed[key] for key in _identities(task.output) if key in needed]:
            yield f"the output {task.output} would overwrite the {roles[matches[0]]} {matches[0]}"


def _identities(path: Path) -> Iterator[Hashable]:
    yield os.path.realpath(path.parent), _folded(path.name)
    with suppress(OSError):
        status = path.stat()
        yield status.st_dev, status.st_ino


def _folded(name: str) -> str:
    """Outputs get copied to disks that tell neither case nor the forms of an accent apart."""
    return unicodedata.normalize("NFD", name).casefold()


def _stem(path: Path) -> str:
    plain = plain_name(path)
    return plain.stem if plain.suffix.lower() in BY_EXTENSION else plain.name


def _file_number(path: Path) -> int:
    return int(_stem(path).rpartition("_")[2])
