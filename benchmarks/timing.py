"""Timing on a machine whose speed wanders."""

import statistics
import time
from collections.abc import Callable, Mapping


def seconds(job: Callable[[], object]) -> float:
    started = time.perf_counter()
    job()
    return time.perf_counter() - started


def race(jobs: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """The median seconds of each job, once warm. Jobs take turns, so they meet the same load."""
    times = [{name: seconds(job) for name, job in jobs.items()} for _ in range(rounds + 1)]
    return {name: statistics.median(lap[name] for lap in times[1:]) for name in jobs}
