"""One 40 x 32 x 5480 cube, beside the Java engine, NumPy and the floor."""

import os
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import drengine
from benchmarks.batched import batched_pipeline
from benchmarks.bench import PARAMETERS, RELEASED, Bench, show
from benchmarks.rivals import bare_fft, bare_files, java_engine, warm_process
from benchmarks.timing import race
from drengine.cli.spawn import spawn_daemon
from drengine.runtime.threads import for_each

_ROUNDS, _QUEUED_JOBS = 7, 16
_QUEUED = f"each of {_QUEUED_JOBS} that are queued"


def run(bench: Bench) -> None:
    scan, source = bench.cube.dataset, bench.cube_file
    result = drengine.reduce(scan, **PARAMETERS)
    fresh = [_with_other_positions(bench, seed) for seed in range(4 * _ROUNDS)]
    os.sync()
    with ExitStack() as stack:
        daemon = stack.enter_context(spawn_daemon(bench.folder))
        zmq = stack.enter_context(drengine.Client(daemon.zmq_address))
        soap = stack.enter_context(drengine.Client(daemon.soap_address))
        zmq.set_parameters(**PARAMETERS)
        jobs = {
            "drengine, in memory": lambda: drengine.reduce(scan, **PARAMETERS),
            "NDF to NDF over ZeroMQ": lambda: zmq.reduce(source, "out"),
            "NDF to NDF over SOAP": lambda: soap.reduce(source, "out"),
            "NDF to NDF over ZeroMQ, new positions": lambda: zmq.reduce(fresh.pop(), "out"),
            "NDF to NDF over SOAP, new positions": lambda: soap.reduce(fresh.pop(), "out"),
            _QUEUED: partial(_queue, zmq, source),
            "floor: one bare FFT": lambda: bare_fft(scan["signal"]),
            "floor: reading and writing": lambda: bare_files(
                source, bench.folder / "floor", result["spectrum"]
            ),
            "batched NumPy and SciPy": lambda: batched_pipeline(scan),
        }
        if bench.released:
            released = stack.enter_context(warm_process(bench.installations[RELEASED]))
            jobs[f"{RELEASED}, in memory"] = partial(released, [source], None, **PARAMETERS)
        if bench.jar:
            # With more threads it is slower, since it then polls once a second.
            jobs["Java"] = partial(stack.enter_context(java_engine(bench.jar, scan)), 1)
        times = race(jobs, _ROUNDS)
    times[_QUEUED] /= _QUEUED_JOBS
    for name, time_s in times.items():
        remark = f"{times['Java'] / time_s:5.1f} x Java's speed" if bench.jar else ""
        show(name, 1000 * time_s, "ms", remark)

    alone = drengine.reduce(scan, **PARAMETERS, threads=1)
    same = all(np.array_equal(alone[name], result[name]) for name in result.arrays)
    _show_threads(scan, same)
    extra = times["NDF to NDF over ZeroMQ, new positions"] / times["NDF to NDF over ZeroMQ"]
    show("new positions against known ones", extra, "x")
    rival = replace(result, arrays={**result.arrays, "spectrum": batched_pipeline(scan)})
    for name, spectra in ("drengine", result), ("NumPy", rival):
        show(f"median error of {name}", 100 * np.median(bench.cube.error(spectra)), "%", "of peak")
    _show_steps(scan)


def _queue(client: drengine.Client, source: Path) -> None:
    arguments = ({"in": str(source), "out": f"queued_{one}"} for one in range(_QUEUED_JOBS))
    for job in [client.obey("SUBMIT", one).result["job"] for one in arguments]:
        if (ended := client.obey("WAIT", {"job": job}).result)["state"] != "done":
            raise RuntimeError(ended)


def _with_other_positions(bench: Bench, seed: int) -> str:
    scan = bench.cube.dataset
    position = scan["position"] + np.random.default_rng(seed).normal(0, 1e-6, len(scan["position"]))
    moved = replace(scan, arrays={**scan.arrays, "position": position})
    return str(drengine.write(moved, bench.folder / f"unseen_{seed}"))


def _show_threads(scan: drengine.Dataset, same: bool) -> None:
    """Beside what two threads gain on work that shares nothing, since cores may not be whole."""
    transform, blocks = drengine.Transform(500), np.ones((100, 501, 16), np.float32)
    jobs = {}
    for threads in 1, 2:
        jobs[f"cube {threads}"] = partial(drengine.reduce, scan, **PARAMETERS, threads=threads)
        jobs[f"ideal {threads}"] = partial(for_each, [blocks] * 60, transform.real_blocks, threads)
    times = race(jobs, 4 * _ROUNDS)
    verdict = "identical" if same else "DIFFERENT RESULTS"
    show("two threads against one", times["cube 1"] / times["cube 2"], "x", verdict)
    show("the same for a bare kernel", times["ideal 1"] / times["ideal 2"], "x")


def _show_steps(scan: drengine.Dataset) -> None:
    records = [
        drengine.reduce(scan, **PARAMETERS, threads=1).provenance.steps for _ in range(_ROUNDS)
    ]
    print("  Each stage, on one thread, from the record:")
    for laps in zip(*records, strict=True):
        if laps[0].seconds:
            show(laps[0].name, 1000 * np.median([lap.seconds for lap in laps]), "ms")
