"""A night on two single-thread Dask workers against one, beside two plain processes."""

import logging
import multiprocessing
import shutil
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from distributed import LocalCluster

from benchmarks.bench import PARAMETERS, Bench, show
from benchmarks.timing import race
from drengine.batch import reduce_files

_FILES = 32
_ROUNDS = 3


def run(bench: Bench) -> None:
    night, out_dir = bench.folder / "night", bench.folder / "out"
    night.mkdir()
    files = [shutil.copy(bench.cube_file, night / f"{number}.sdf") for number in range(_FILES)]
    with ExitStack() as stack:
        jobs = {}
        for count in 1, 2:
            address = stack.enter_context(_cluster(count)).scheduler_address
            jobs[f"dask {count}"] = partial(_reduce, out_dir, files, address)
            pool = stack.enter_context(
                ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))
            )
            jobs[f"plain {count}"] = partial(_share_out, pool, out_dir, files)
        jobs["local"] = partial(_reduce, out_dir, files, threads=None)
        jobs["skipping"] = partial(reduce_files, files, out_dir, PARAMETERS)
        times = race(jobs, _ROUNDS)
    show("two Dask workers against one", times["dask 1"] / times["dask 2"], "x", "target 1.7")
    show("two plain processes against one", times["plain 1"] / times["plain 2"], "x")
    show("two Dask workers against two plain processes", times["plain 2"] / times["dask 2"], "x")
    show("a file, on one Dask worker", 1000 * times["dask 1"] / _FILES, "ms")
    show("a file, locally on all threads", 1000 * times["local"] / _FILES, "ms")
    show("a file that is up to date", 1000 * times["skipping"] / _FILES, "ms")


def _cluster(workers: int) -> LocalCluster:
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.ERROR,
    )


def _reduce(
    out_dir: Path, files: Path | list[Path], scheduler: str | None = None, threads: int | None = 1
) -> None:
    parameters = PARAMETERS | {"threads": threads}
    for outcome in reduce_files(files, out_dir, parameters, force=True, scheduler=scheduler):
        if outcome.verdict != "reduced":
            raise RuntimeError(outcome.cause)


def _share_out(pool: ProcessPoolExecutor, out_dir: Path, files: list[Path]) -> None:
    list(pool.map(partial(_reduce, out_dir), files))
