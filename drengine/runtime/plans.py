"""Keeps plans warm: objects that depend only on geometry and parameters, never on signal."""

import threading
from collections import OrderedDict, deque
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from drengine.runtime.machine import memory_bytes

Plan = TypeVar("Plan")

_CAPACITY_BYTES = 64 * 2**20
_CALIBRATION_SHARE = 10
"""Of the memory: one tenth."""
_OVERHEAD_BYTES = 4096
_UNFINISHED = 4
"""One for each subarray behind FTS-2."""


@dataclass(frozen=True)
class CacheReport:
    """The state of a plan cache since it was made."""

    hits: int
    misses: int
    plans: int
    bytes: int


class PlanCache:
    """A thread-safe cache, bounded in bytes, that drops the least recently used plan.

    Whole calibrations have a pool of their own, so that plans for positions that never recur
    neither push them out nor grow to their size.
    """

    def __init__(self) -> None:
        self._pools = _Pool(_CAPACITY_BYTES), _Pool(memory_bytes() // _CALIBRATION_SHARE)
        self._unfinished: dict[Hashable, object] = {}
        self._hits = self._misses = 0
        self._lock = threading.Lock()

    def fetch(
        self, key: Hashable, build: Callable[[], Plan], *, is_calibration: bool = False
    ) -> tuple[Plan, bool]:
        """Return the plan for `key`, building it if need be, and whether it was already warm."""
        pool = self._pools[is_calibration]
        with self._lock:
            if key in pool.entries:
                self._hits += 1
                pool.entries.move_to_end(key)
                return cast(Plan, pool.entries[key][0]), True
            self._misses += 1
        plan = build()
        with self._lock:
            pool.add(key, plan)
        return plan, False

    def take_unfinished(self, key: Hashable) -> object:
        """An observation's sums so far, or None. Work that fails does not give them back."""
        with self._lock:
            return self._unfinished.pop(key, None)

    def keep_unfinished(self, key: Hashable, sums: object) -> None:
        with self._lock:
            self._unfinished[key] = sums
            for old in [*self._unfinished][:-_UNFINISHED]:
                del self._unfinished[old]

    def report(self) -> CacheReport:
        with self._lock:
            plans = sum(len(pool.entries) for pool in self._pools)
            size_bytes = sum(pool.size_bytes for pool in self._pools)
            return CacheReport(self._hits, self._misses, plans, size_bytes)


class RationedPlans(PlanCache):
    """One job's use of a cache. Beyond its ration, it takes out the oldest plans that it put in."""

    def __init__(self, cache: PlanCache, ration_bytes: int) -> None:
        self._pools, self._lock, self._cache = cache._pools, cache._lock, cache
        self._unfinished = cache._unfinished
        self._spare_bytes = ration_bytes
        self._added: deque[tuple[Hashable, int]] = deque()

    def fetch(
        self, key: Hashable, build: Callable[[], Plan], *, is_calibration: bool = False
    ) -> tuple[Plan, bool]:
        plan, was_warm = self._cache.fetch(key, build, is_calibration=is_calibration)
        if not (was_warm or is_calibration):
            with self._lock:
                self._added.append((key, size_bytes := array_bytes(plan)))
                self._spare_bytes -= size_bytes
                while self._spare_bytes < 0:
                    oldest, size_bytes = self._added.popleft()
                    self._pools[0].drop(oldest)
                    self._spare_bytes += size_bytes
        return plan, was_warm

    def report(self) -> CacheReport:
        return self._cache.report()


@dataclass
class _Pool:
    capacity_bytes: int
    size_bytes: int = 0
    entries: OrderedDict[Hashable, tuple[object, int]] = field(default_factory=OrderedDict)

    def add(self, key: Hashable, plan: object) -> None:
        size_bytes = _OVERHEAD_BYTES + array_bytes(plan)
        if key not in self.entries and size_bytes <= self.capacity_bytes:
            self.entries[key] = plan, size_bytes
            self.size_bytes += size_bytes
            while self.size_bytes > self.capacity_bytes:
                self.size_bytes -= self.entries.popitem(last=False)[1][1]

    def drop(self, key: Hashable) -> None:
        self.size_bytes -= self.entries.pop(key, (None, 0))[1]


def array_bytes(holder: object) -> int:
    """Of all the arrays in memory that it holds. One that it holds twice counts once."""
    return sum({id(one): one.nbytes for one in _arrays_in(holder)}.values())


def _arrays_in(holder: object) -> Iterator[NDArray[Any]]:
    if isinstance(holder, np.ndarray):
        yield holder
        return
    named = holder if isinstance(holder, dict) else getattr(holder, "__dict__", {})
    for one in holder if isinstance(holder, tuple | list) else named.values():
        yield from _arrays_in(one)
