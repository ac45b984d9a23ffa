"""The daemon's resident memory: at its peak, under a limit, and over many requests. Linux only."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

import drengine
from benchmarks.bench import PARAMETERS, Bench, show
from benchmarks.scaling import tiled
from benchmarks.timing import seconds
from drengine.cli.spawn import SpawnedDaemon, spawn_daemon
from drengine.simulate import simulate_observation, simulate_scan

_REQUESTS = 1000


def resident_bytes(daemon: SpawnedDaemon, field: str = "VmRSS") -> int:
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", status)[0])


def restart_peak(daemon: SpawnedDaemon) -> int:
    """Have VmHWM count from now. Returns the memory now."""
    Path(f"/proc/{daemon.process.pid}/clear_refs").write_text("5")
    return resident_bytes(daemon)


def run(bench: Bench) -> None:
    peak_bytes, _ = _peak_above_idle(bench, bench.cube_file, PARAMETERS)
    show("peak above idle", peak_bytes / bench.cube.dataset["signal"].nbytes, "x", "the input")
    night = simulate_observation("850", (4, 32), 63, dead_fraction=0.3).dataset
    for name, dataset, parameters in (
        ("cube", tiled(bench.cube.dataset, 10), PARAMETERS),
        ("observation", tiled(night, 10), {}),
    ):
        source = drengine.write(dataset, bench.folder / "large")
        peak_bytes, time_s = _peak_above_idle(bench, source, parameters | {"memory_limit": "100MB"})
        what = f"a {dataset['signal'].nbytes / 1e6:.0f} MB {name}, memory_limit=100MB"
        show(what, peak_bytes / 1e6, "MB", f"above idle, in {time_s:.1f} s")
    _many_requests(bench)


def _peak_above_idle(bench: Bench, source: Path, parameters: dict) -> tuple[int, float]:
    """In a new daemon, so that no earlier request has left memory to be used again."""
    with spawn_daemon(bench.folder) as daemon, drengine.Client(daemon.zmq_address) as client:
        idle_bytes = restart_peak(daemon)
        times = [seconds(lambda: client.reduce(source, "out", **parameters)) for _ in range(3)]
        return resident_bytes(daemon, "VmHWM") - idle_bytes, min(times)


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
            sizes.append(resident_bytes(daemon))
    for first in range(_REQUESTS // 4, _REQUESTS, _REQUESTS // 4):
        stop = first + _REQUESTS // 4
        show(f"mixed requests {first} to {stop}", np.median(sizes[first:stop]) / 1e6, "MB")
