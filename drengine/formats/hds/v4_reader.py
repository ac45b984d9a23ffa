"""HDS v4, Starlink's own encoding: records that point at one another, in 512-byte blocks."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from drengine.formats.hds.types import MAX_DIMENSIONS, MAX_NAME_LENGTH, Container, is_cube
from drengine.formats.limits import Allowance, Visits, checked_bytes, declared_bytes, read_signal
from drengine.model.errors import BadDataError
from drengine.model.tree import Node, Structure, StructureArray, Undefined, bad_value
from drengine.runtime.buffers import empty_cube

SIGNATURES = (b"SDS\x03", b"SDS\x04")

_BLOCK_BYTES = 512
_CHIP_BYTES = 34
_CHIPS_IN_BLOCK = 15
_FIRST_CHIP_OFFSET = 2
_NAME_BYTES = MAX_NAME_LENGTH + 1

_CHAR, _LOGICAL = 1, 4
_NUMERIC_CODES = {0: "i1", 6: "u1", 8: "i2", 7: "u2", 3: "i4", 9: "i8", 5: "f4", 2: "f8"}


class _Kind(IntEnum):
    CONTAINER = 1
    STRUCTURE = 2
    COMPONENTS = 3
    PRIMITIVE = 4


class _Number(IntEnum):
    """The ways of storing a value that can be decoded."""

    LOGICAL = 0x01
    UNSIGNED = 0x10
    TWOS_COMPLEMENT = 0x11
    VAX_F = 0x20
    IEEE_SINGLE = 0x21
    IEEE_DOUBLE = 0x31
    ASCII = 0x40


@dataclass(frozen=True)
class _Record:
    kind: int
    defined: bool
    static: bytes
    data_offset: int
    data_bytes: int


def read(file: BinaryIO) -> Container:
    """Read a file that starts with one of `SIGNATURES`."""
    return _Reader(file).container()


class _Reader:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._allowance = Allowance(file)
        self._visits = Visits()
        self._is_wide = self._bytes(3, 1, "the header") == b"\x04"
        self._word_bytes = 8 if self._is_wide else 4
        self._label_bytes = 19 if self._is_wide else 10

    def container(self) -> Container:
        file_bytes = _BLOCK_BYTES * _unsigned(self._bytes(4, self._word_bytes, "the header"))
        if file_bytes > self._allowance.file_bytes:
            raise BadDataError(
                f"the file is truncated: it has {self._allowance.file_bytes} of its "
                f"{file_bytes} bytes"
            )
        what = "the top object"
        record = self._record(_BLOCK_BYTES + _FIRST_CHIP_OFFSET, what, 0, _Kind.CONTAINER)
        [(name, offset)] = self._entries(record, 1, what)
        encoding = f"HDS v4, {8 * self._word_bytes}-bit records"
        return Container(encoding, name, self._object(offset, name, 0))

    def _object(self, offset: int, path: str, depth: int) -> Node:
        record = self._record(offset, path, depth, _Kind.STRUCTURE, _Kind.PRIMITIVE)
        stored_type, shape = _descriptor(record.static, path)
        if record.kind == _Kind.PRIMITIVE:
            return self._primitive(record, stored_type, shape, path)
        type_name = _name(stored_type)
        cells = tuple(
            Structure(type_name, self._components(address, path, depth))
            for address in self._table(record, math.prod(shape), self._word_bytes, path)
        )
        return StructureArray(type_name, shape, cells) if shape else cells[0]

    def _components(self, address: bytes, path: str, depth: int) -> dict[str, Node]:
        if self._block_and_chip(address) == (0, 0):
            return {}
        record = self._record(self._offset(address, path), path, depth, _Kind.COMPONENTS)
        return {
            name: self._object(offset, f"{path}.{name}", depth + 1)
            for name, offset in self._entries(record, _unsigned(record.static[:4]), path)
        }

    def _primitive(
        self, record: _Record, stored_type: bytes, shape: tuple[int, ...], path: str
    ) -> Node:
        dtype = _element_type(stored_type, path)
        is_logical = stored_type[4] == _LOGICAL
        size_bytes = (declared_bytes if is_cube(path) else checked_bytes)(path, shape, dtype)
        if not record.defined:
            return Undefined(np.dtype(bool) if is_logical else dtype, shape)
        self._claim(record, size_bytes, path)
        offset = record.data_offset

        def read_next(count: int) -> NDArray[Any]:
            nonlocal offset
            values = empty_cube((count,), dtype)
            self._read_into(values.view(np.uint8).data, offset, path)
            offset += values.nbytes
            return _decoded(values, stored_type, path)

        if is_cube(path) and not is_logical:
            return read_signal(shape, dtype, read_next)
        return read_next(math.prod(shape)).reshape(shape)

    def _record(self, offset: int, path: str, depth: int, *kinds: _Kind) -> _Record:
        self._visits.enter(path, offset, depth)
        label = self._bytes(offset, self._label_bytes, path)
        kind, is_chained, static_bytes = label[4] >> 4 & 7, label[4] >> 7, label[5]
        if kind not in kinds:
            raise _damaged(path)
        static = self._bytes(offset + len(label), static_bytes, path)
        data_offset = offset + len(label) + static_bytes
        if is_chained:
            block = _unsigned(self._bytes(data_offset, self._word_bytes, path))
            if block < 2:
                raise _damaged(path)
            data_offset = (block - 1) * _BLOCK_BYTES
        data_bytes = _unsigned(label[6 : 6 + self._word_bytes])
        return _Record(kind, bool(label[3] & 1), static, data_offset, data_bytes)

    def _entries(self, record: _Record, count: int, path: str) -> list[tuple[str, int]]:
        """The name and file offset of each object that a record lists."""
        return [
            (_name(entry), self._offset(entry[_NAME_BYTES:], path))
            for entry in self._table(record, count, _NAME_BYTES + self._word_bytes, path)
        ]

    def _table(self, record: _Record, count: int, row_bytes: int, path: str) -> list[bytes]:
        self._claim(record, count * row_bytes, path)
        table = self._bytes(record.data_offset, count * row_bytes, path)
        return [table[start : start + row_bytes] for start in range(0, len(table), row_bytes)]

    def _block_and_chip(self, address: bytes) -> tuple[int, int]:
        if self._is_wide:
            return _unsigned(address[:7]), address[7]
        return _unsigned(address[:3]) & 0xFFFFF, address[2] >> 4

    def _offset(self, address: bytes, path: str) -> int:
        block, chip = self._block_and_chip(address)
        if block < 2 or chip >= _CHIPS_IN_BLOCK:
            raise _damaged(path)
        return (block - 1) * _BLOCK_BYTES + _FIRST_CHIP_OFFSET + chip * _CHIP_BYTES

    def _claim(self, record: _Record, size_bytes: int, path: str) -> None:
        if size_bytes > record.data_bytes:
            raise BadDataError(f"{path} declares more elements than it stores")
        self._allowance.claim(path, size_bytes)

    def _bytes(self, offset: int, size_bytes: int, path: str) -> bytes:
        buffer = bytearray(size_bytes)
        self._read_into(memoryview(buffer), offset, path)
        return bytes(buffer)

    def _read_into(self, buffer: memoryview, offset: int, path: str) -> None:
        self._file.seek(min(offset, self._allowance.file_bytes))
        if self._file.readinto(buffer) != buffer.nbytes:  # type: ignore[attr-defined]
            raise BadDataError(f"the file is truncated or damaged: {path} lies beyond its end")


def _unsigned(stored: bytes) -> int:
    return int.from_bytes(stored, "little")


def _name(stored: bytes) -> str:
    return stored[:MAX_NAME_LENGTH].decode("latin-1").rstrip(" \0")


def _damaged(path: str) -> BadDataError:
    return BadDataError(f"the record of {path} is damaged")


def _descriptor(static: bytes, path: str) -> tuple[bytes, tuple[int, ...]]:
    """An object's type, still encoded, and its shape in NumPy order."""
    ndim = _unsigned(static[MAX_NAME_LENGTH:_NAME_BYTES])
    if ndim > MAX_DIMENSIONS or len(static) < _NAME_BYTES + 4 * ndim:
        raise _damaged(path)
    dimensions = np.frombuffer(static, "<u4", ndim, _NAME_BYTES).tolist()
    if 0 in dimensions:
        raise _damaged(path)
    return static[:MAX_NAME_LENGTH], tuple(reversed(dimensions))


def _element_type(stored_type: bytes, path: str) -> np.dtype[Any]:
    item_bytes, code = _unsigned(stored_type[2:4]), stored_type[4]
    spelling = {**_NUMERIC_CODES, _LOGICAL: "u4", _CHAR: f"S{max(item_bytes, 1)}"}.get(code)
    if stored_type[:2] != b"__" or not spelling or np.dtype(spelling).itemsize != item_bytes:
        raise BadDataError(f"{path} has an unknown primitive type")
    return np.dtype(spelling)


def _decoded(values: NDArray[Any], stored_type: bytes, path: str) -> NDArray[Any]:
    """Native values from stored ones. Each primitive states its own format and byte order."""
    code, number_format, order = stored_type[4:7]
    if (code, number_format) == (_LOGICAL, _Number.LOGICAL):
        return values.astype(bool)
    if (code, number_format) == (_CHAR, _Number.ASCII):
        return values
    if values.dtype == np.float32 and (number_format, order) == (_Number.VAX_F, 0):
        return _from_vax_f(values)
    floats = _Number.IEEE_SINGLE if values.itemsize == 4 else _Number.IEEE_DOUBLE
    native = {"u": _Number.UNSIGNED, "i": _Number.TWOS_COMPLEMENT, "f": floats}
    if code not in _NUMERIC_CODES or number_format != native[values.dtype.kind] or order > 1:
        raise BadDataError(f"{path} has number format {number_format:#04x}, which is not supported")
    is_little_endian = order == 1
    return values if is_little_endian == np.little_endian else values.byteswap(inplace=True)


def _from_vax_f(stored: NDArray[np.float32]) -> NDArray[np.float32]:
    """A VAX float is two little-endian halves, high one first, with an exponent biased by 128."""
    halves = stored.reshape(-1).view("<u2").astype(np.int64)
    words = halves[0::2] << 16 | halves[1::2]
    exponent = words >> 23 & 0xFF
    magnitude = np.ldexp((words & 0x7FFFFF | 0x800000).astype(np.float64), exponent - 152)
    values = np.select(
        [words == 0xFFFFFFFF, exponent == 0, words >> 31 == 1],
        [bad_value(stored.dtype), 0, -magnitude],
        magnitude,
    )
    return values.astype(np.float32).reshape(stored.shape)
