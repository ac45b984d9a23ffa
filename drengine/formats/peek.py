"""Reads a file's provenance, and none of its arrays."""

import zipfile
from pathlib import Path
from typing import BinaryIO

import h5py
from numpy.lib import format as npy

from drengine.formats import npz
from drengine.formats.disk import opened
from drengine.formats.fits import hdus
from drengine.formats.fits.own_arrays import MANIFEST_NAME
from drengine.formats.fits.values import read_image
from drengine.formats.hds import v5_reader
from drengine.formats.manifest import Manifest
from drengine.model.provenance import Provenance

_LARGEST_MANIFEST_BYTES = 64 << 20


def provenance_of(path: Path) -> Provenance | None:
    """None for a file that is missing, truncated, gzipped, or not one of our spectra."""
    try:
        with opened(path) as file:
            return Manifest.from_json(_manifest_text(file)).provenance
    except Exception:  # Whatever is wrong, a full read names it for those who need to know.
        return None


def _manifest_text(file: BinaryIO) -> str:
    start = file.read(16)
    file.seek(0)
    if start.startswith(v5_reader.SIGNATURE):
        return _from_ndf(file)
    if start.startswith(hdus.SIGNATURES):
        return _from_fits(file)
    return _from_npz(file) if start.startswith(npz.SIGNATURES) else ""


def _from_ndf(file: BinaryIO) -> str:
    with h5py.File(file, "r") as hdf5:
        node = hdf5
        for name in "MORE", "DRENGINE", "MANIFEST":
            if not isinstance(node.get(name, getlink=True), h5py.HardLink):
                return ""
            node = node[name]
        if node.is_virtual or node.external or node.compression:
            return ""
        return b"".join(node[()]).decode() if node.nbytes < _LARGEST_MANIFEST_BYTES else ""


def _from_fits(file: BinaryIO) -> str:
    holders = [hdu for hdu in hdus.find_hdus(file) if hdu.name == MANIFEST_NAME.lower()]
    return read_image(file, holders[0]).tobytes().decode() if holders else ""


def _from_npz(file: BinaryIO) -> str:
    with zipfile.ZipFile(file) as archive:
        entry = archive.getinfo(npz.MANIFEST_MEMBER)
        if entry.file_size > _LARGEST_MANIFEST_BYTES:
            return ""
        with archive.open(entry) as member:
            return str(npy.read_array(member, allow_pickle=False))
