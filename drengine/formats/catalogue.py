"""The formats that are known. A new one needs only an entry here."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import BinaryIO

from drengine.formats import fits, hds, ndf, npz, opus, table
from drengine.model.dataset import Dataset


@dataclass(frozen=True)
class Format:
    """How to recognise, read, write and describe one kind of file."""

    extensions: tuple[str, ...]
    signatures: tuple[bytes, ...]
    """What such a file can start with."""
    read: Callable[[BinaryIO, str], Dataset]
    """Takes the file and the dataset's `source`."""
    write: Callable[[Dataset, BinaryIO, str], None] | None
    """Takes the dataset, the file, and its name without the extension. None: it is only read."""
    outline: Callable[[BinaryIO], Iterator[str]]


def _table(delimiter: str, *extensions: str) -> Format:
    return Format(extensions, (), table.read, partial(table.write, delimiter), table.outline)


TABLE = _table(",", ".csv")
"""Text has no signature, so this reads whatever no other format claims."""

FORMATS = (
    Format((".sdf",), hds.SIGNATURES, ndf.read, ndf.write, hds.outline),
    Format((".fits", ".fit", ".fts"), fits.SIGNATURES, fits.read, fits.write, fits.outline),
    Format((".npz",), npz.SIGNATURES, npz.read, npz.write, npz.outline),
    Format((), opus.SIGNATURES, opus.read, None, opus.outline),
    TABLE,
    _table("\t", ".tsv"),
    _table(" ", ".txt", ".dat"),
)
BY_EXTENSION = {extension: known for known in FORMATS for extension in known.extensions}
