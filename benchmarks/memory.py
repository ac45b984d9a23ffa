"""Resident memory: at its peak, under a limit, and over many requests. Linux only."""

import multiprocessing
import os
import re
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

import drengine
from benchmarks.bench import PARAMETERS, Bench, show
from benchmarks.scaling import tiled
from benchmarks.timing import seconds
from drengine import formats, recipes
from drengine.cli.spawn import spawn_daemon
from drengine.simulate import simulate_observation, simulate_scan

_REQUESTS = 1000


def resident_bytes(pid: int, field: str = "VmRSS") -> int:
    status = Path(f"/proc/{pid}/status").read_text()
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", status)[0])


def restart_peak(pid: int) -> int:
    """Have VmHWM count from now. Returns the memory now."""
    Path(f"/proc/{pid}/clear_refs").write_text("5")
    return resident_bytes(pid)


def run(bench: Bench) -> None:
    peak_bytes, _ = peak_above_idle(bench.cube_file, PARAMETERS)
    show("peak above idle", peak_bytes / bench.cube.dataset["signal"].nbytes, "x", "the input")
    night = simulate_observation("850", (4, 32), 63, dead_fraction=0.3).dataset
    for name, dataset, parameters in (
        ("cube", tiled(bench.cube.dataset, 10), PARAMETERS),
        ("observation", tiled(night, 10), {}),
    ):
        source = drengine.write(dataset, bench.folder / "large")
        peak_bytes, time_s = peak_above_idle(source, parameters | {"memory_limit": "100MB"})
        what = f"a {dataset['signal'].nbytes / 1e6:.0f} MB {name}, memory_limit=100MB"
        show(what, peak_bytes / 1e6, "MB", f"above idle, in {time_s:.1f} s")
    _many_requests(bench)


def peak_above_idle(source: Path, parameters: dict) -> tuple[int, float]:
    """File to file in a new process, since a daemon keeps memory ready and would look better."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_measure_peak, source, parameters).result()


def _measure_peak(source: Path, parameters: dict) -> tuple[int, float]:
    formats.warm_up()
    recipes.warm_up()
    idle_bytes, out = restart_peak(os.getpid()), source.with_name("out")
    times = [
        seconds(lambda: drengine.write(drengine.reduce(source, **parameters), out))
        for _ in range(3)
    ]
    return resident_bytes(os.getpid(), "VmHWM") - idle_bytes, min(times)


def _many_requests(bench: Bench) -> None:
    """No two requests share their positions or their length."""
    random, sizes = np.random.default_rng(0), []
    scans = [simulate_scan(shape=(side, 16), noise=1e-3).dataset for side in (1, 4, 12)]
    scans.append(simulate_observation(shape=(4, 16)).dataset)
    with spawn_daemon(bench.folder) as daemon, drengine.Client(daemon.zmq_address) as client:
        for _ in range(_REQUESTS):
            scan = scans[random.integers(len(scans))]
            length = int(len(scan["position"]) * random.uniform(0.4, 1))
            position = scan["position"][:length] + random.normal(0, 1e-5, length)
            arrays = {"signal": scan["signal"][:length], "position": position}
            source = drengine.write(replace(scan, arrays=arrays), bench.folder / "mixed")
            client.reduce(source, "out", zero_fill=int(random.integers(1, 4)))
            sizes.append(resident_bytes(daemon.process.pid))
    for first in range(_REQUESTS // 4, _REQUESTS, _REQUESTS // 4):
        stop = first + _REQUESTS // 4
        show(f"mixed requests {first} to {stop}", np.median(sizes[first:stop]) / 1e6, "MB")
