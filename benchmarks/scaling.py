"""Longer scans, more pixels, and a ten-minute observation."""

from dataclasses import replace

import numpy as np

import drengine
from benchmarks.bench import PARAMETERS, Bench, show
from benchmarks.timing import race
from drengine.cli.spawn import spawn_daemon
from drengine.simulate import simulate_observation, simulate_scan
from drengine.simulate.observation import FRAME_S


def tiled(scan: drengine.Dataset, copies: int) -> drengine.Dataset:
    return replace(scan, arrays={**scan.arrays, "signal": np.tile(scan["signal"], (1, copies, 1))})


def run(bench: Bench) -> None:
    base, whole_scan = bench.cube.dataset, PARAMETERS | {"ssSize": None}
    wide = tiled(base, 10)
    long = tiled(simulate_scan(shape=(1, 32), samples=54_800, noise=1e-3, glitches=30).dataset, 40)
    cubes = {"base": base, "10 x the samples": long, "10 x the pixels": wide}
    jobs = {name: lambda c=cube: drengine.reduce(c, **whole_scan) for name, cube in cubes.items()}
    times = race(jobs, rounds=7)
    for name in list(cubes)[1:]:
        show(name, times[name] / times["base"], "x", "the time")
    del wide, long, cubes, jobs

    observation = tiled(
        simulate_observation("850", (4, 32), 63, glitches=30, dead_fraction=0).dataset, 10
    )
    source, frames = drengine.write(observation, bench.folder / "night"), len(observation["signal"])
    del observation
    with spawn_daemon(bench.folder) as daemon, drengine.Client(daemon.zmq_address) as client:
        [time_s] = race({"file": lambda: client.reduce(source, "out")}, rounds=3).values()
    remark = f"{frames * FRAME_S / time_s:.0f} x faster than it was recorded"
    show(f"40 x 32 x {frames} in 63 scans, file to file", time_s, "s", remark)
