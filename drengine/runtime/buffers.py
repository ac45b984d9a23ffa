"""Memory for whole cubes, handed from one job to the next.

Fresh pages cost more than reading a file into them, and in the heap cubes leave holes that the next
ones do not fit.
"""

import math
import mmap
import weakref
from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_LEAST_BYTES = 4 << 20
_LARGEST_KEPT_BYTES = 64 << 20
_SLACK = 1.25
_spares: deque[mmap.mmap] = deque(maxlen=3)


def empty_cube(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Like `np.empty`."""
    size_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    if not _LEAST_BYTES <= size_bytes <= _LARGEST_KEPT_BYTES:
        return np.empty(shape, dtype)
    memory = _spare(size_bytes) or _fresh(size_bytes)
    owner = np.frombuffer(memory, np.uint8, size_bytes)
    weakref.finalize(owner, _spares.append, memory)
    return owner.view(dtype).reshape(shape)


def _spare(size_bytes: int) -> mmap.mmap | None:
    for memory in sorted(_spares.copy(), key=len):
        if size_bytes <= len(memory) <= _SLACK * size_bytes:
            with suppress(ValueError):  # another thread took it
                _spares.remove(memory)
                return memory
    _spares.clear()
    return None


def _fresh(size_bytes: int) -> mmap.mmap:
    try:
        memory = mmap.mmap(-1, size_bytes, mmap.MAP_PRIVATE)
    except OSError:
        raise MemoryError from None
    with suppress(AttributeError, OSError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    return memory
