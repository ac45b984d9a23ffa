"""What a file may ask for. Every size that a file declares passes here before it is allocated."""

import math
import os
from typing import Any, BinaryIO

import numpy as np

from drengine.model.errors import BadDataError, TooLargeError

MAX_DEPTH = 32
MAX_DEFLATE_RATIO = 1032
"""The most by which zlib can shrink anything."""

MEMORY_BYTES = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def checked_bytes(what: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> int:
    """The size of an array, provided that this machine could hold it."""
    size_bytes = math.prod(shape) * dtype.itemsize
    if size_bytes > MEMORY_BYTES:
        raise TooLargeError(f"{what} has shape {shape}, which is more than memory can hold")
    return size_bytes


class Allowance:
    """The bytes of one file. No two objects share any, so together they cannot claim more."""

    def __init__(self, file: BinaryIO) -> None:
        self.file_bytes = file.seek(0, os.SEEK_END)
        self._unclaimed_bytes = self.file_bytes

    def claim(self, what: str, stored_bytes: int) -> None:
        self._unclaimed_bytes -= stored_bytes
        if self._unclaimed_bytes < 0:
            raise BadDataError(f"{what} claims more bytes than the file has")


class Visits:
    """The structures met so far in one file, which must form a shallow tree."""

    def __init__(self) -> None:
        self._addresses: set[int] = set()

    def enter(self, what: str, address: int, depth: int) -> None:
        if address in self._addresses:
            raise BadDataError(f"{what} leads back to an earlier object: the file is cyclic")
        if depth > MAX_DEPTH:
            raise TooLargeError(f"its structures are nested more than {MAX_DEPTH} deep")
        self._addresses.add(address)
