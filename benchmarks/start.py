"""How long the daemon and the commands take to start, with kernels cached."""

import statistics
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import drengine
from benchmarks.bench import PARAMETERS, Bench, show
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
