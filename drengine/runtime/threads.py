"""Shares independent pieces of work among threads."""

import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

from drengine.model.errors import JobCancelledError

Item = TypeVar("Item")

_NAME = "drengine-pixels"
_teams: dict[int, object] = {}
_blas_lock = threading.Lock()
_blas_users: list[Any] = []


def usable_cores() -> list[int]:
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def for_each(
    items: Iterable[Item],
    work: Callable[[Item], None],
    threads: int | None,
    on_progress: Callable[[float], None] = lambda fraction: None,
) -> None:
    """Call `work` on each item, on at most `threads` threads. The first failure stops the rest."""
    waiting, lock, cores = deque(items), threading.Lock(), usable_cores()
    total, finished = len(waiting), itertools.count(1)

    def drain() -> None:
        try:
            while True:
                with lock:
                    if not waiting:
                        return
                    item = waiting.popleft()
                work(item)
                on_progress(next(finished) / total)
        finally:
            abandon()

    def abandon() -> None:
        with lock:
            waiting.clear()

    count = min(threads or len(cores), len(cores), total)
    if count <= 1 or threading.current_thread().name.startswith(_NAME):
        drain()
        return
    try:
        with _free_team() as team:
            shares = (tuple(cores[first::count]) for first in range(count))
            drains = [_thread_on(share, team).submit(drain) for share in shares]
            wait(drains)
    except RuntimeError as error:
        if "interpreter shutdown" in str(error):  # A daemon was stopped while it warmed up.
            raise JobCancelledError("the process is ending") from None
        raise
    finally:
        abandon()
    for drained in drains:
        drained.result()


@contextmanager
def blas_on_one_thread() -> Iterator[None]:
    """Its own threads would fight with ours, and make the last bits depend on the machine."""
    with _blas_lock:
        _blas_users.append(_blas_users[0] if _blas_users else _libraries().limit(limits=1))
    try:
        yield
    finally:
        with _blas_lock:
            limit = _blas_users.pop()
            if not _blas_users:
                limit.restore_original_limits()


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401 - it has a BLAS of its own, which must be among those found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def _free_team() -> Iterator[int]:
    """Work that comes while other work is in hand gets threads of its own, so it need not wait."""
    claim = object()
    team = next(one for one in itertools.count() if _teams.setdefault(one, claim) is claim)
    try:
        yield team
    finally:
        _teams.pop(team, None)


@cache
def _thread_on(cores: tuple[int, ...], team: int) -> ThreadPoolExecutor:
    def pin() -> None:
        # Linux tends to wake threads that hand over the GIL on one core, leaving the rest idle.
        with suppress(AttributeError, OSError):
            os.sched_setaffinity(0, cores)

    return ThreadPoolExecutor(1, _NAME, pin)


os.register_at_fork(after_in_child=_thread_on.cache_clear)
os.register_at_fork(after_in_child=_teams.clear)
