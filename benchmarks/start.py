"""How long the daemon and the commands take to start, with kernels cached and without."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import drengine
from benchmarks.bench import PARAMETERS, Bench, show, show_both
from benchmarks.timing import race, seconds
from drengine.cli.spawn import spawn_daemon

_STARTS = 5
_COMMAND = Path(sys.executable).with_name("drengine")


def run(bench: Bench) -> None:
    source, ready_s, first_ratios = bench.cube_file, [], []
    for _ in range(_STARTS):
        started = time.perf_counter()
        with spawn_daemon(bench.folder) as daemon, drengine.Client(daemon.zmq_address) as client:
            ready_s.append(time.perf_counter() - started)
            request = partial(client.reduce, source, "out", **PARAMETERS)
            first_ratios.append(seconds(request) / race({"warm": request}, 5)["warm"])
    show("start to ready", statistics.median(ready_s), "s")
    show("first request against a warm one", statistics.median(first_ratios), "x")

    def command(*words: str) -> None:
        subprocess.run([_COMMAND, *words], check=True, stdout=subprocess.DEVNULL)

    with spawn_daemon(bench.folder) as daemon:
        jobs = {
            "drengine --help": partial(command, "--help"),
            "drengine obey PING": partial(command, "obey", "PING", "--address", daemon.zmq_address),
        }
        for name, time_s in race(jobs, _STARTS).items():
            show(name, time_s, "s")
    _show_small_file(bench)


def _show_small_file(bench: Bench) -> None:
    opd_cm, table = np.linspace(-1, 1, 201), bench.folder / "small.csv"
    burst = np.exp(-64 * opd_cm**2) * np.cos(90 * opd_cm)
    noisy = burst + np.random.default_rng(0).normal(0, 1e-3, len(burst))
    drengine.write({"position": opd_cm, "signal": noisy}, table)

    def reduce(programs: Path, is_first: bool) -> None:
        kernels = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=bench.folder)} if is_first else {}
        command = [programs / "drengine", "reduce", table, bench.folder / "small_spectrum.csv"]
        subprocess.run(command, check=True, capture_output=True, env=os.environ | kernels)

    for when, is_first, rounds in ("", False, 7), (", just after an install", True, 3):
        jobs = {name: partial(reduce, one, is_first) for name, one in bench.installations.items()}
        show_both(f"drengine reduce, 201 samples{when}", race(jobs, rounds, 1 if is_first else 2))
