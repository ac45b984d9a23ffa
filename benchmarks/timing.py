"""Timing on a machine whose speed wanders."""

import statistics
import time
from collections.abc import Callable, Mapping


def seconds(job: Callable[[], object]) -> float:
    started = time.perf_counter()
    job()
    return time.perf_counter() - started


def race(jobs: Mapping[str, Callable[[], object]], rounds: int, calls: int = 2) -> dict[str, float]:
    """The median seconds of each job.

    Jobs take turns, so they meet the same load. Of a turn's `calls` the last counts, so that a
    short job does not pay for what another left in the caches.
    """
    laps = [
        {name: [seconds(job) for _ in range(calls)][-1] for name, job in jobs.items()}
        for _ in range(rounds)
    ]
    return {name: statistics.median(lap[name] for lap in laps) for name in jobs}
