"""Reading and writing by path, whatever the format."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import BinaryIO

from numpy.typing import ArrayLike

from drengine.formats import compression, ndf
from drengine.formats.catalogue import BY_EXTENSION, FORMATS, TABLE, Format
from drengine.formats.disk import opened, replacing
from drengine.formats.limits import ReadLimits, applied, begin_file, current
from drengine.formats.paths import AnyPath, input_path, output_path
from drengine.formats.table import NotATableError
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError
from drengine.runtime.spilled import spilled


def read(path: AnyPath) -> Dataset:
    """Read a file, telling its format from its content."""
    source = input_path(path)
    begin_file()
    with _recognised(source) as (known, content, _):
        return known.read(content, str(source))


def read_input(paths: Sequence[AnyPath], limits: ReadLimits) -> Iterator[Dataset]:
    """The files of one observation, all read. As an iterator, so that its user may free them."""
    with applied(replace(limits, files=len(paths))):
        return iter([_with_signal_spilled(read(path)) for path in paths])


@dataclass(frozen=True)
class FileReader:
    """Opens the files that parameters name, for a recipe, which knows no format."""

    locate: Callable[[str], Path] = input_path
    limits: ReadLimits = field(default_factory=ReadLimits)

    def read(self, name: str) -> Dataset:
        return next(read_input([self.locate(name)], self.limits))

    def identify(self, name: str) -> tuple[str, int, int, int]:
        """The file's path, then what changes whenever its content does."""
        with opened(path := self.locate(name)) as file:
            status = os.fstat(file.fileno())
        return str(path), status.st_ino, status.st_size, status.st_ctime_ns


def write(
    dataset: Dataset | Mapping[str, ArrayLike], path: AnyPath, *, tag: str | None = None
) -> Path:
    """Write a file, whole or not at all, in the format of its extension. Returns its path.

    `tag` names the file while it is incomplete, for `remove_partial` to find after a crash.
    """
    dataset = Dataset.of(dataset) if isinstance(dataset, Mapping) else dataset
    if not isinstance(dataset, Dataset):
        raise BadParameterError(
            f"write takes a Dataset or named arrays and then a path, not {type(dataset).__name__}"
        )
    target = output_path(path)
    for source in filter(None, (dataset.source, *dataset.other_sources)):
        if _same_file(target, source):
            raise BadParameterError(f"the output {target} would overwrite the input {source}")
    plain = compression.plain_name(target)
    packing = nullcontext if plain == target else compression.packing
    with replacing(target, tag) as file, packing(file) as content:
        write_content = BY_EXTENSION[plain.suffix.lower()].write
        assert write_content
        write_content(dataset, content, plain.stem)
    return target


def is_irreplaceable(dataset: Dataset) -> bool:
    """Whether it holds recordings or calibration, which a mistaken output should not overwrite."""
    is_zpd_map = dataset.provenance and dataset.provenance.parameters.get("product") == "zpd_map"
    if is_zpd_map or {"area", "centre", "guess"} <= dataset.arrays.keys():
        return False
    has_axis = "position" in dataset or "laser" in dataset or "JCMTSTATE" in dataset.extensions
    return "spectrum" not in dataset and (has_axis or "signal" not in dataset)


def outline(path: AnyPath) -> Iterator[str]:
    """Lines that describe a file's encoding and everything stored in it."""
    with _recognised(input_path(path)) as (known, content, is_packed):
        encoding, *lines = known.outline(content)
    return iter([f"{encoding}, gzipped" if is_packed else encoding, *lines])


def warm_up() -> None:
    """Compile kernels and load libraries now, so that the first file does not wait for them."""
    ndf.warm_up()


@contextmanager
def _recognised(path: Path) -> Iterator[tuple[Format, BinaryIO, bool]]:
    """A file's format, its content, and whether that had to be unpacked."""
    with opened(path) as file:
        is_packed = _start(file).startswith(compression.SIGNATURE)
        with (compression.unpacking if is_packed else nullcontext)(file) as content:
            if not (start := _start(content)):
                raise BadDataError("the file is empty")
            signed = (known for known in FORMATS if start.startswith(known.signatures))
            try:
                yield next(signed, TABLE), content, is_packed
            except NotATableError as error:
                raise BadDataError(
                    f"it is not an NDF, FITS, NumPy .npz or text table file ({error})"
                ) from error


def _with_signal_spilled(dataset: Dataset) -> Dataset:
    """Makes room for the next file, after one that had to be read whole."""
    signal = dataset.arrays.get("signal")
    if signal is None or not current().spills(signal.shape, signal.dtype):
        return dataset
    return replace(dataset, arrays={**dataset.arrays, "signal": spilled(signal)})


def _start(file: BinaryIO) -> bytes:
    start = file.read(16)
    file.seek(0)
    return start


def _same_file(target: Path, source: str) -> bool:
    try:
        return target.samefile(source)
    except (OSError, ValueError):
        return False
