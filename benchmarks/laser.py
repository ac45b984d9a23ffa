"""A 10 s record at 20 kHz with two laser channels, against the time that it took to record."""

from functools import partial

import drengine
from benchmarks.bench import Bench, show
from benchmarks.timing import race
from drengine.simulate import simulate_laser_scan

_RECORDED_S = 10


def run(bench: Bench) -> None:
    jobs = {}
    for vibration in 0.2, 0.6:
        made = simulate_laser_scan(vibration=vibration, noise=1e-4, duration_s=_RECORDED_S)
        name = f"{vibration:.0%} of vibration"
        jobs[f"{name}, in memory"] = partial(drengine.reduce, made.dataset, band=made.band)
    source = drengine.write(made.dataset, bench.folder / "laser")
    jobs[f"{name}, with no band"] = partial(drengine.reduce, made.dataset)
    jobs[f"{name}, file to file"] = lambda: drengine.write(
        drengine.reduce(source, band=made.band), bench.folder / "out"
    )
    for name, time_s in race(jobs, 15).items():
        show(name, 1000 * time_s, "ms", f"{_RECORDED_S / time_s:.0f} x faster than it was recorded")
