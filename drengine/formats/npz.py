"""NumPy's `.npz` archives. Pickles are neither read nor written."""

import threading
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from drengine.formats import text
from drengine.formats.limits import (
    MAX_DEFLATE_RATIO,
    Allowance,
    checked_bytes,
    current,
    declared_bytes,
    read_each,
    read_signal,
)
from drengine.formats.manifest import Manifest
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.model.pixel_sky import with_sky_in_header
from drengine.runtime.spilled import SpilledArray, slabs

SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")

_HEADER = "header"
_MANIFEST = "drengine"
_SUFFIX = ".npy"
MANIFEST_MEMBER = _MANIFEST + _SUFFIX
_PIECE_BYTES = 1 << 20
_PARSING = threading.Lock()
"""NumPy parses a header with `ast`, which Python 3.11 cannot do in two threads at once."""
# What zipfile, and NumPy's parser of array headers, raise on damaged input.
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    EOFError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


def read(file: BinaryIO, source: str) -> Dataset:
    """Read one of our archives, or any that `numpy.savez` made."""
    arrays = _read_arrays(file)
    header = _header_lines(arrays.pop(_HEADER, np.empty(0)))
    if _MANIFEST not in arrays:
        stated = {
            name: "".join(_strings(key, arrays[key]))
            for name in arrays
            for key in (f"{name}_unit", f"{name}_units")
            if key in arrays and arrays[key].size == 1 and arrays[key].dtype.kind in "SU"
        }
        return Dataset(arrays, text.as_cards(header), stated, source=source)
    manifest = Manifest.from_json("".join(_strings(_MANIFEST, arrays.pop(_MANIFEST))))
    return Dataset(arrays, tuple(header), source=source, **manifest.dataset_fields())


def write(dataset: Dataset, file: BinaryIO, _name: str) -> None:
    """Write each array under its own name, then the header and the manifest."""
    dataset = with_sky_in_header(dataset)
    for name, values in dataset.arrays.items():
        if name in (_HEADER, _MANIFEST) or "\0" in name:
            raise BadDataError(f"an array in an .npz archive cannot be called {name!r}")
        if values.dtype.hasobject:
            raise BadDataError(f"'{name}' holds Python objects, which only a pickle could store")
    members = {
        **dataset.arrays,
        _HEADER: np.array(dataset.header, str),
        _MANIFEST: np.array(Manifest.describing(dataset).to_json()),
    }
    # numpy.savez would take an array called `file` or `allow_pickle` for its own argument.
    with zipfile.ZipFile(file, "w") as archive:
        for name, values in members.items():
            with archive.open(name + _SUFFIX, "w", force_zip64=True) as member:
                _write_array(member, values)


def outline(file: BinaryIO) -> Iterator[str]:
    """The encoding, then one line for each array."""
    yield "NumPy .npz archive"
    for name, values in _read_arrays(file).items():
        yield f"  {name} <{values.dtype}> {values.shape}"


def _write_array(member: IO[bytes], values: Any) -> None:
    if not isinstance(values, SpilledArray):
        npy.write_array(member, np.asarray(values), allow_pickle=False)
        return
    header = {"descr": values.dtype.str, "fortran_order": False, "shape": values.shape}
    npy.write_array_header_1_0(member, header)
    for _, slab in slabs(values):
        member.write(slab.tobytes())


def _read_arrays(file: BinaryIO) -> dict[str, NDArray[Any]]:
    allowance = Allowance(file)
    try:
        with zipfile.ZipFile(file) as archive:
            entries = [
                (entry.filename.removesuffix(_SUFFIX), entry) for entry in archive.infolist()
            ]
            for name, entry in entries:
                if not entry.filename.endswith(_SUFFIX):
                    raise BadDataError(f"it holds {entry.filename!r}, which is not a NumPy array")
                allowance.claim(f"'{name}'", entry.compress_size)
            values = read_each(lambda one: _read_array(archive, one[1], f"'{one[0]}'"), entries)
    except DAMAGE as error:
        raise BadDataError(f"the archive is truncated or damaged ({error})") from error
    if not entries:
        raise BadDataError("the archive holds no arrays")
    return {name: one for (name, _), one in zip(entries, values, strict=True)}


def _read_array(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, what: str) -> NDArray[Any]:
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise BadDataError(f"{what} is compressed in a way that NumPy does not use")
    if entry.header_offset < 0 or entry.file_size > entry.compress_size * MAX_DEFLATE_RATIO:
        raise BadDataError(f"the archive's entry for {what} is damaged")
    with archive.open(entry) as member:
        return read_member(member, entry.file_size, what)


def read_member(member: IO[bytes], size_bytes: int, what: str) -> NDArray[Any]:
    """An array in the `.npy` format."""
    is_version_1 = npy.read_magic(member) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
    with _PARSING:
        shape, is_fortran, dtype = read_header(member)
    if dtype.hasobject:
        raise BadDataError(f"{what} is a pickle of Python objects, which is never loaded")
    if declared_bytes(what, shape, dtype) != size_bytes - member.tell():
        raise BadDataError(f"{what} does not hold the {shape} values that it declares")
    if not is_fortran and current().spills(shape, dtype):
        return read_signal(
            shape,
            dtype.newbyteorder("="),
            lambda count: np.frombuffer(member.read(count * dtype.itemsize), dtype),
        )
    checked_bytes(what, shape, dtype)
    values = np.ndarray(shape, dtype, order="F" if is_fortran else "C")
    stored = values.ravel("K").view(np.uint8) if values.nbytes else np.empty(0, np.uint8)
    for first in range(0, len(stored), _PIECE_BYTES):
        piece = stored[first : first + _PIECE_BYTES]
        if len(content := member.read(len(piece))) < len(piece):
            raise EOFError(f"{what} ends early")
        piece[:] = np.frombuffer(content, np.uint8)
    return np.asarray(values, values.dtype.newbyteorder("="), order="C")


def _header_lines(header: NDArray[Any]) -> list[str]:
    """One card an element, or a whole header in one string, as astropy's `tostring` gives it."""
    lines = _strings(_HEADER, header)
    if header.ndim > 0:
        return lines
    return lines[0].splitlines() if "\n" in lines[0] else text.pieces(lines[0], text.CARD_LENGTH)


def _strings(name: str, values: NDArray[Any]) -> list[str]:
    if values.size and (values.dtype.kind not in "SU" or not values.dtype.itemsize):
        raise BadDataError(f"'{name}' must be text, not {values.dtype}")
    items = values.ravel().tolist()
    return [text.decode(item) if isinstance(item, bytes) else item for item in items]
