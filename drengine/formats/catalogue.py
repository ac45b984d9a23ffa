"""The formats that are known. A new one needs only an entry here."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import BinaryIO

from drengine.formats import hds, ndf, npz
from drengine.model.dataset import Dataset


@dataclass(frozen=True)
class Format:
    """How to recognise, read, write and describe one kind of file."""

    description: str
    extension: str
    signatures: tuple[bytes, ...]
    """What such a file can start with."""
    read: Callable[[BinaryIO, str], Dataset]
    """Takes the file and the dataset's `source`."""
    write: Callable[[Dataset, BinaryIO, str], None]
    """Takes the dataset, the file, and the file's name without its extension."""
    outline: Callable[[BinaryIO], Iterator[str]]


NDF = Format("an NDF", ".sdf", hds.SIGNATURES, ndf.read, ndf.write, hds.outline)
NPZ = Format("a NumPy .npz archive", ".npz", npz.SIGNATURES, npz.read, npz.write, npz.outline)

FORMATS = (NDF, NPZ)
BY_EXTENSION = {known.extension: known for known in FORMATS}
