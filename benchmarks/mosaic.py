"""A sky cube of one pointing, and of ten side by side."""

import ctypes
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import drengine
from benchmarks.bench import Bench, show
from benchmarks.timing import race
from drengine.simulate import SkySource, simulate_sky

_SPACING_ARCSEC = 240


def run(bench: Bench) -> None:
    jobs, peaks, areas = {}, {}, {}
    small = simulate_sky([], scans=2, rows=range(18, 24), columns=range(12, 18)).files
    drengine.reduce(small, projection="beam", polarity=1)
    for count in 1, 10:
        offsets = [
            (_SPACING_ARCSEC * (one % 5), _SPACING_ARCSEC * (one // 5)) for one in range(count)
        ]
        sources = [SkySource(50, east + 9, north) for east, north in offsets]
        parts = {"rows": range(8, 36), "columns": range(2, 30)}
        files = simulate_sky(sources, scans=2, offsets_arcsec=offsets, **parts).files
        jobs[f"{count}"] = job = partial(drengine.reduce, files, projection="beam", polarity=1)
        peaks[count] = _peak_bytes(job) + sum(one["signal"].nbytes for one in files)
        areas[count] = (job()["quality"] & drengine.Quality.DEAD == 0).sum()
    times = race(jobs, rounds=3)
    show("one pointing", times["1"], "s", f"{peaks[1] / 1e6:.0f} MB with its input")
    show("ten pointings", areas[10] / areas[1], "x", "the area")
    show("ten pointings", times["10"] / times["1"], "x", "the time")
    show("ten pointings", peaks[10] / peaks[1], "x", "the memory")


def _peak_bytes(job: Callable[[], object]) -> int:
    """By how much the resident memory rises."""

    def status(name: str) -> int:
        return 1024 * int(re.findall(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[0])

    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = status("VmRSS")
    job()
    return status("VmHWM") - before
