"""Reads what one of our own files says of itself, and none of its arrays."""

import io
import json
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import BinaryIO, NamedTuple

import h5py

from drengine.formats import extracts, npz, text
from drengine.formats.disk import opened
from drengine.formats.fits import hdus
from drengine.formats.fits.own_arrays import MANIFEST_NAME
from drengine.formats.fits.values import read_image
from drengine.formats.hds import v5_reader
from drengine.formats.manifest import Manifest
from drengine.formats.table.layout import TableManifest
from drengine.formats.table.lines import split_lines
from drengine.model.provenance import Provenance

_LARGEST_MANIFEST_BYTES = 64 << 20
_SNIFFED_BYTES = 1 << 20
_FITS_SPECTRUM = re.compile(rf"(?s)SIMPLE  =.*?EXTNAME = 'SPECTRUM'.*?{MANIFEST_NAME}=".encode())


class Summary(NamedTuple):
    names: set[str]
    """Of its arrays."""
    provenance: Provenance | None


def provenance_of(path: Path) -> Provenance | None:
    """None for a file that is missing, truncated, gzipped, or not one of our spectra."""
    try:
        with opened(path) as file:
            return Manifest.from_json(_manifest_text(file)).provenance
    except Exception:  # Whatever is wrong, a full read names it for those who need to know.
        return None


def is_result(path: Path) -> bool:
    """Whether it is one of our spectra, or a table from `extract`."""
    with suppress(Exception), opened(path) as file:
        if is_extract(file):
            return True
    return provenance_of(path) is not None


def summary_of(file: BinaryIO) -> Summary | None:
    """None unless the file is ours, or is what is left of one of our spectra."""
    with suppress(Exception):
        manifest = _manifest_text(file) or _from_table(file)
        names = json.loads(manifest).get("arrays") or _npz_names(file)
        return Summary(set(names), Manifest.from_json(manifest).provenance)
    with suppress(Exception):
        if _is_truncated_spectrum(file):
            return Summary({"spectrum"}, None)
    return None


def is_extract(file: BinaryIO) -> bool:
    """Whether it is a table just as `extract` writes them."""
    start = file.read(_SNIFFED_BYTES)
    file.seek(0)
    return extracts.is_start_of_one(start)


def _manifest_text(file: BinaryIO) -> str:
    start = file.read(16)
    file.seek(0)
    if start.startswith(v5_reader.SIGNATURE):
        return _from_ndf(file, "MORE", "DRENGINE", "MANIFEST")
    if start.startswith(hdus.SIGNATURES):
        return _from_fits(file)
    return _from_npz(file) if start.startswith(npz.SIGNATURES) else ""


def _from_ndf(file: BinaryIO, *names: str) -> str:
    with h5py.File(file, "r") as hdf5:
        node = hdf5
        for name in names:
            if not isinstance(node.get(name, getlink=True), h5py.HardLink):
                return ""
            node = node[name]
        if node.is_virtual or node.external or node.compression:
            return ""
        return b"".join(node[...].ravel()).decode() if node.nbytes < _LARGEST_MANIFEST_BYTES else ""


def _from_fits(file: BinaryIO) -> str:
    holders = [hdu for hdu in hdus.find_hdus(file) if hdu.name == MANIFEST_NAME.lower()]
    return read_image(file, holders[0]).tobytes().decode() if holders else ""


def _from_npz(file: BinaryIO) -> str:
    with zipfile.ZipFile(file) as archive:
        entry = archive.getinfo(npz.MANIFEST_MEMBER)
        if entry.file_size > _LARGEST_MANIFEST_BYTES:
            return ""
        with archive.open(entry) as member:
            return str(npz.read_member(member, entry.file_size, "the manifest"))


def _npz_names(file: BinaryIO) -> list[str]:
    with zipfile.ZipFile(file) as archive:
        return [name.removesuffix(".npy") for name in archive.namelist()]


def _from_table(file: BinaryIO) -> str:
    file.seek(0)
    lines: Iterator[bytes] = iter(lambda: file.readline(_SNIFFED_BYTES), b"")
    comments = list(takewhile(lambda line: line.startswith(b"#"), lines))
    manifest = TableManifest.among(split_lines(text.decode(b"".join(comments))))
    return manifest.to_json() if manifest else ""


def _is_truncated_spectrum(file: BinaryIO) -> bool:
    """The manifest comes last, but the start of the file still shows what it was."""
    file.seek(0)
    start = file.read(_SNIFFED_BYTES)
    if start.startswith(hdus.SIGNATURES):
        return _FITS_SPECTRUM.match(start[: 2 * hdus.BLOCK_BYTES]) is not None
    if start.startswith(npz.SIGNATURES):
        members = re.findall(rb"(?s)PK\x03\x04.{26}(\w+)\.npy", start)
        return members[:2] == [b"wavenumber", b"spectrum"] and not zipfile.is_zipfile(file)
    if start.startswith(v5_reader.SIGNATURE):
        with suppress(OSError), h5py.File(file, "r"):
            return False
        return _from_ndf(_Endless(file), "LABEL") == "Spectrum"  # type: ignore[arg-type]
    return False


class _Endless(io.RawIOBase):
    """HDF5 opens no file that is shorter than it says."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._offset = file, 0

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self._offset = offset if whence == os.SEEK_SET else 1 << 60
        return self._offset

    def tell(self) -> int:
        return self._offset

    def readinto(self, buffer: memoryview, /) -> int:  # type: ignore[override]
        self._file.seek(self._offset)
        return self._file.readinto(buffer)  # type: ignore[attr-defined,no-any-return]
