"""Reading and writing by path, whatever the format."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from drengine.formats import compression, ndf, unread
from drengine.formats.catalogue import BY_EXTENSION, FORMATS, TABLE, Format
from drengine.formats.disk import Checkpoint, opened, replacing, watched
from drengine.formats.limits import ReadLimits, applied, begin_file, current, read_each, widening
from drengine.formats.naming import Column, name_columns
from drengine.formats.paths import AnyPath, input_path, output_path, surprise_in
from drengine.formats.steadiness import (
    UnfinishedError,
    stamp_of,
    steady,
    unwritten_stretches,
    was_rewritten,
)
from drengine.formats.table import NotATableError
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError
from drengine.runtime.spilled import spilled

Identity = tuple[str, int, int, int]

_WIDENED_BY_RECIPES = {
    np.dtype(stored): np.dtype(used)
    for stored, used in {"i1": "f4", "u1": "f4", "f2": "f4", "u4": "f8"}.items()
}


def read(path: AnyPath, *, columns: object = None) -> Dataset:
    """Read a file into a `Dataset`, telling its format from its content.

    A path with no known extension means `PATH.sdf`, unless only `PATH` itself exists. `columns`
    says which columns or data sets of another program's file are what, as in
    `"position=x,signal=a+b"`.
    """
    if columns is None:
        dataset = _read(path)
    else:
        from drengine.model.parameters import Parameters

        with applied(replace(current(), columns=Parameters.parse({"columns": columns}).columns)):
            dataset = _read(path)
    for doubt in dataset.doubts:
        _log_doubt(doubt)
    return dataset


def _log_doubt(doubt: str) -> None:
    logging.getLogger("drengine").warning("warning: %s", doubt)


def read_input(paths: Sequence[AnyPath], limits: ReadLimits) -> Iterator[Dataset]:
    """The files of one observation, all read. As an iterator, so that its user may free them."""
    with applied(replace(limits, files=len(paths))):
        return iter(read_each(lambda path: _with_signal_spilled(_read(path)), paths))


@dataclass(frozen=True)
class FileReader:
    """Opens the files that one job's parameters name, for a recipe, which knows no format."""

    locate: Callable[[str], Path] = input_path
    limits: ReadLimits = field(default_factory=ReadLimits)
    on_doubt: Callable[[str], None] = _log_doubt
    _first_seen: dict[str, os.stat_result] = field(default_factory=dict)

    def read(self, name: str, memory_limit: int | None = None) -> Dataset:
        """Under a `memory_limit`, large arrays are kept in scratch files."""
        limits = replace(self.limits, memory_bytes=memory_limit or self.limits.memory_bytes)
        dataset = next(read_input([self.locate(name)], limits))
        self.identify(name)
        for doubt in dataset.doubts:
            self.on_doubt(doubt)
        return dataset

    def identify(self, name: str) -> Identity:
        """The file's path, then what changes whenever its content does."""
        with opened(path := self.locate(name)) as file:
            now = os.fstat(file.fileno())
        # Else what was derived from the old version could be mixed with the new.
        first = self._first_seen.setdefault(name, now)
        if not os.path.samestat(first, now) or was_rewritten(first, now, path):
            raise UnfinishedError(f"{path} changed while it was in use; try again")
        return str(path), *stamp_of(first)


def write(
    dataset: Dataset | Mapping[str, ArrayLike], path: AnyPath, *, tag: str | None = None
) -> Path:
    """Write a `Dataset` or arrays by name, in the format of the extension. Returns the path.

    A path with no known extension gains `.sdf`. The file appears whole or not at all, and replaces
    any that is there, except one that the dataset came from. While it is incomplete it is called
    `.drengine-TAG.part`, with a random `tag` unless one is given.
    """
    dataset = Dataset.of(dataset) if isinstance(dataset, Mapping) else dataset
    if not isinstance(dataset, Dataset):
        raise BadParameterError(
            f"write takes a Dataset or named arrays and then a path, not {type(dataset).__name__}"
        )
    if surprise := surprise_in(path):
        _log_doubt(surprise)
    return write_watched(dataset, output_path(path), tag, lambda: None, lambda: None)


def write_watched(
    dataset: Dataset, target: Path, tag: str | None, checkpoint: Checkpoint, last_check: Checkpoint
) -> Path:
    spare_sources(dataset, target)
    plain = compression.plain_name(target)
    packing = nullcontext if plain == target else compression.packing
    write_content = BY_EXTENSION[plain.suffix.lower()].write
    assert write_content

    def before_replacing() -> None:
        checkpoint()
        last_check()

    with (
        replacing(target, tag, before_replacing) as file,
        packing(watched(file, checkpoint)) as content,
    ):
        write_content(dataset, watched(content, checkpoint), plain.stem)
    return target


def spare_sources(dataset: Dataset, target: Path) -> None:
    """Refuse to write a dataset over a file that went into it."""
    for source in filter(None, (dataset.source, *dataset.other_sources)):
        if _same_file(target, source):
            raise BadParameterError(f"the output {target} would overwrite the input {source}")


def outline(path: AnyPath) -> Iterator[str]:
    """Return lines of text that describe a file's encoding and everything stored in it."""
    with _recognised(input_path(path)) as (known, content, is_packed):
        encoding, *lines = known.outline(content)
    return iter([f"{encoding}, gzipped" if is_packed else encoding, *lines])


def warm_up() -> None:
    """Compile kernels and load libraries now, so that the first file does not wait for them."""
    ndf.warm_up()


@contextmanager
def unpacked(path: Path, is_a_glance: bool = False) -> Iterator[tuple[BinaryIO, bool]]:
    """A file's content, and whether that had to be unpacked."""
    with opened(path) as file:
        is_packed = _start(file).startswith(compression.SIGNATURE)
        with (
            steady(file, path, is_a_glance),
            (compression.unpacking if is_packed else nullcontext)(file) as own,
        ):
            yield own, is_packed


def _read(path: AnyPath) -> Dataset:
    source = input_path(path)
    begin_file()
    with _recognised(source) as (known, content, _):
        dataset = known.read(content, str(source))
        if current().columns and not known.takes_columns:
            dataset = _with_chosen_arrays(dataset)
    return replace(dataset, doubts=(*dataset.doubts, *unwritten_stretches(dataset)))


def _with_chosen_arrays(dataset: Dataset) -> Dataset:
    columns = [Column.holding(name, dataset[name], dataset.units.get(name, "")) for name in dataset]
    named = name_columns(columns, dataset.source, dataset.header)
    return replace(dataset, arrays=named.arrays, units=named.units, header=named.header)


@contextmanager
def _recognised(path: Path) -> Iterator[tuple[Format, BinaryIO, bool]]:
    with unpacked(path) as (content, is_packed):
        if not (start := _start(content)):
            raise BadDataError("the file is empty")
        signed = (
            one for one in FORMATS if start.startswith(one.signatures) and one.claims(content)
        )
        known = next(signed, TABLE)
        content.seek(0)
        if known is TABLE or ".npz" in known.extensions:
            unread.refuse_by_name(start)
        try:
            yield known, content, is_packed
        except NotATableError as error:
            raise BadDataError(
                f"it is not an NDF, FITS, HDF5, NumPy, OPUS or text table file ({error})"
            ) from error


def _with_signal_spilled(dataset: Dataset) -> Dataset:
    """Makes room for the next file, after one that had to be read whole."""
    signal = dataset.arrays.get("signal")
    if signal is None:
        return dataset
    if signal.dtype in _WIDENED_BY_RECIPES:
        signal = widening("the signal", signal, _WIDENED_BY_RECIPES[signal.dtype])
    if current().spills(signal.shape, signal.dtype):
        signal = spilled(signal)
    return replace(dataset, arrays={**dataset.arrays, "signal": signal})


def _start(file: BinaryIO) -> bytes:
    start = file.read(unread.SNIFFED_BYTES)
    file.seek(0)
    return start


def _same_file(target: Path, source: str) -> bool:
    try:
        return target.samefile(source)
    except (OSError, ValueError):
        return False
