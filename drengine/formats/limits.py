"""What a file may ask for. Every size that a file declares passes here before it is allocated."""

import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, BinaryIO, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import as_array
from drengine.model.errors import BadDataError, TooLargeError
from drengine.model.sizes import in_words
from drengine.runtime.machine import memory_bytes
from drengine.runtime.matrices import matrix_shape
from drengine.runtime.spilled import SpilledArray, spilled
from drengine.runtime.threads import for_each

if TYPE_CHECKING:
    from drengine.model.parameters import Parameters

Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_DEPTH = 32
MAX_DEFLATE_RATIO = 1032
"""The most by which zlib can shrink anything."""

_HELD_SHARE = 0.05
_PASSING_SHARE = 0.25
"""Of a memory limit. Decoding takes a few copies, but nothing else is in memory yet."""


@dataclass(frozen=True)
class ReadLimits:
    """What the caller allows the files that it reads."""

    memory_bytes: int | None = None
    """Signals too large for their share of this are spilled to scratch files."""
    cube_bytes: int | None = None
    """The most that all of their arrays may come to, in memory or not."""
    files: int = 1
    """How many files share these."""
    columns: str | None = None
    """Which of a foreign file's columns or data sets to read, and as what."""
    keeps_packed: bool = False
    """Whether compressed raw counts may stay so, as a `PackedArray`."""
    threads: int | None = None

    @classmethod
    def of_inputs(cls, parameters: "Parameters", cube_bytes: int | None = None) -> Self:
        # Under a limit, even compressed files are too large to hold.
        limit_bytes, is_fts2 = parameters.memory_limit, parameters.recipe == "fts2"
        keeps_packed = is_fts2 and not (limit_bytes or parameters.live)
        return cls(
            limit_bytes,
            cube_bytes,
            columns=parameters.columns,
            keeps_packed=keeps_packed,
            threads=parameters.threads,
        )

    def spills(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> bool:
        if self.memory_bytes is None or not 2 <= len(shape) <= 4 or dtype.kind not in "iuf":
            return False
        return math.prod(shape) * dtype.itemsize > _HELD_SHARE * self.memory_bytes / self.files


@dataclass
class _Total:
    size_bytes: int = 0
    lock: threading.Lock = field(default_factory=threading.Lock)


@dataclass
class _Claims:
    total: _Total = field(default_factory=_Total)
    in_this_file: dict[str, int] = field(default_factory=dict)
    """By array, since a reader may declare one twice."""


_limits = ContextVar("limits", default=ReadLimits())  # noqa: B039 - it is frozen
_claims: ContextVar[_Claims] = ContextVar("claims")


@contextmanager
def applied(limits: ReadLimits) -> Iterator[None]:
    token, claims_token = _limits.set(limits), _claims.set(_Claims())
    try:
        yield
    finally:
        _limits.reset(token)
        _claims.reset(claims_token)


def begin_file() -> None:
    _claims.set(_Claims(_claims.get(_Claims()).total))


def read_each(read: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """On all cores, unless memory is short. Of several failures, the earliest item's is raised."""
    results: dict[int, Result] = {}
    failures: dict[int, Exception] = {}
    context = copy_context()

    def attempt(index: int) -> None:
        try:
            results[index] = context.copy().run(read, items[index])
        except Exception as error:
            failures[index] = error
            raise

    try:
        for_each(range(len(items)), attempt, 1 if current().memory_bytes else current().threads)
    except Exception:
        if not failures:
            raise
    if failures:
        try:
            raise failures[min(failures)]
        finally:
            failures.clear()  # Or the traceback and this frame would keep one another, and cubes.
    return [results.pop(index) for index in range(len(items))]


def current() -> ReadLimits:
    return _limits.get()


def declared_bytes(what: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> int:
    """The size of an array that may be read in parts."""
    return (_claim if current().spills(shape, dtype) else checked_bytes)(what, shape, dtype)


def checked_bytes(what: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> int:
    """The size of an array that is about to be held whole."""
    size_bytes = _claim(what, shape, dtype)
    if size_bytes > memory_bytes():
        raise TooLargeError(f"{what} has shape {shape}, which is more than memory can hold")
    check_passing(what, size_bytes)
    return size_bytes


def check_passing(what: str, size_bytes: int) -> None:
    """Refuse what is too large to hold even for a moment."""
    if size_bytes <= passing_room_bytes():
        return
    limit_bytes = current().cube_bytes
    if size_bytes > (limit_bytes or memory_bytes()):
        bound = "the limit cube_bytes is" if limit_bytes else "the machine has"
        raise TooLargeError(
            f"{what} takes {in_words(size_bytes)}, and {bound} "
            f"{in_words(limit_bytes or memory_bytes())}"
        )
    raise TooLargeError(
        f"{what} cannot be read in parts, and needs a memory_limit of "
        f"{math.ceil(size_bytes / _PASSING_SHARE / 1e6)} MB to be read at all"
    )


def passing_room_bytes() -> int:
    limits = current()
    of_the_job = int(_PASSING_SHARE * limits.memory_bytes) if limits.memory_bytes else math.inf
    return int(min(of_the_job, limits.cube_bytes or memory_bytes()))


def widening(what: str, stored: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """`stored`, spilled if it would not fit as `dtype`, which it is about to become."""
    if (extra_bytes := dtype.itemsize - stored.dtype.itemsize) <= 0:
        return stored
    _claim(f"{what}, as {dtype},", stored.shape, np.dtype(f"V{extra_bytes}"))
    if current().spills(stored.shape, dtype):
        return spilled(stored)
    check_passing(f"{what}, as {dtype},", stored.size * dtype.itemsize)
    return stored


def _claim(what: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> int:
    size_bytes = math.prod(shape) * dtype.itemsize
    if limit_bytes := current().cube_bytes:
        claims = _claims.get()
        with claims.total.lock:
            claims.total.size_bytes += size_bytes - claims.in_this_file.get(what, 0)
            claims.in_this_file[what], total_bytes = size_bytes, claims.total.size_bytes
        if total_bytes > limit_bytes:
            raise TooLargeError(
                f"{what} has shape {shape}, which brings the input to {in_words(total_bytes)}, "
                f"and the limit cube_bytes is {in_words(limit_bytes)}"
            )
    return size_bytes


def read_signal(
    shape: tuple[int, ...], dtype: np.dtype[Any], read_next: Callable[[int], NDArray[Any]]
) -> NDArray[Any]:
    """An array whose elements `read_next(count)` gives in order, spilled if it is too large."""
    if not current().spills(shape, dtype):
        return read_next(math.prod(shape)).reshape(shape)
    pixels = matrix_shape(shape)[1]
    return as_array(
        SpilledArray.of(shape, dtype, lambda first, stop: read_next((stop - first) * pixels))
    )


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
