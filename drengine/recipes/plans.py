"""Keeps plans warm: objects that depend only on geometry and parameters, never on signal."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TypeVar, cast

import numpy as np

Plan = TypeVar("Plan")

DEFAULT_CAPACITY_BYTES = 64 * 2**20
_OVERHEAD_BYTES = 4096


@dataclass(frozen=True)
class CacheReport:
    """The state of a plan cache since it was made."""

    hits: int
    misses: int
    plans: int
    bytes: int


class PlanCache:
    """A thread-safe cache, bounded in bytes, that drops the least recently used plan."""

    def __init__(self, capacity_bytes: int = DEFAULT_CAPACITY_BYTES) -> None:
        self._capacity_bytes = capacity_bytes
        self._entries: OrderedDict[Hashable, tuple[object, int]] = OrderedDict()
        self._bytes = self._hits = self._misses = 0
        self._lock = threading.Lock()

    def fetch(self, key: Hashable, build: Callable[[], Plan]) -> tuple[Plan, bool]:
        """Return the plan for `key`, building it if need be, and whether it was already warm."""
        with self._lock:
            if key in self._entries:
                self._hits += 1
                self._entries.move_to_end(key)
                return cast(Plan, self._entries[key][0]), True
            self._misses += 1
        plan = build()
        size = _OVERHEAD_BYTES + _array_bytes(plan)
        with self._lock:
            if key not in self._entries and size <= self._capacity_bytes:
                self._entries[key] = plan, size
                self._bytes += size
                while self._bytes > self._capacity_bytes:
                    self._bytes -= self._entries.popitem(last=False)[1][1]
        return plan, False

    def report(self) -> CacheReport:
        with self._lock:
            return CacheReport(self._hits, self._misses, len(self._entries), self._bytes)


def _array_bytes(plan: object) -> int:
    if isinstance(plan, np.ndarray):
        return plan.nbytes
    if isinstance(plan, tuple | list):
        return sum(map(_array_bytes, plan))
    return sum(map(_array_bytes, getattr(plan, "__dict__", {}).values()))
