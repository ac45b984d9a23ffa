"""Reading and writing by path, whatever the format."""

from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from drengine.formats import ndf
from drengine.formats.catalogue import BY_EXTENSION, FORMATS, Format
from drengine.formats.disk import opened, replacing
from drengine.formats.paths import AnyPath, input_path, output_path
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError


def read(path: AnyPath) -> Dataset:
    """Read a file, telling its format from its content."""
    source = input_path(path)
    with opened(source) as file:
        return _recognise(file).read(file, str(source))


def write(dataset: Dataset, path: AnyPath) -> Path:
    """Write a file, whole or not at all, in the format of its extension. Returns its path."""
    target = output_path(path)
    if dataset.source and _same_file(target, dataset.source):
        raise BadParameterError(f"the output {target} would overwrite the input {dataset.source}")
    with replacing(target) as file:
        BY_EXTENSION[target.suffix.lower()].write(dataset, file, target.stem)
    return target


def outline(path: AnyPath) -> Iterator[str]:
    """Lines that describe a file's encoding and everything stored in it."""
    with opened(input_path(path)) as file:
        return iter(list(_recognise(file).outline(file)))


def warm_up() -> None:
    """Compile kernels and load libraries now, so that the first file does not wait for them."""
    ndf.warm_up()


def _recognise(file: BinaryIO) -> Format:
    start = file.read(16)
    file.seek(0)
    if not start:
        raise BadDataError("the file is empty")
    for candidate in FORMATS:
        if start.startswith(candidate.signatures):
            return candidate
    raise BadDataError("it is not " + " or ".join(known.description for known in FORMATS))


def _same_file(target: Path, source: str) -> bool:
    try:
        return target.samefile(source)
    except (OSError, ValueError):
        return False
