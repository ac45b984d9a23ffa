"""A 128 x 128 x 4096 GIFTS scene with a warm calibration, beside one bare FFT of it. Linux only."""

import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import drengine
from benchmarks.bench import Bench, show, show_both
from benchmarks.memory import resident_bytes, restart_peak
from benchmarks.rivals import bare_fft, warm_process
from benchmarks.timing import race
from drengine import recipes
from drengine.simulate import simulate_gifts


def run(bench: Bench) -> None:
    for band in "long_wave", "short_wave":
        made = simulate_gifts(band, (128, 128), scans=1, reference_scans=2, noise=2e-6)
        calibration = drengine.write(made.calibration, bench.folder / "calibration.npz")
        reduce = partial(drengine.reduce, made.dataset, recipe="gifts", calibration=calibration)
        print(f"  {band}:")
        scene = drengine.write(made.dataset, bench.folder / "scene")
        _show_against_release(bench, scene, calibration)
        jobs = {
            "one bare FFT": partial(bare_fft, made.dataset["signal"][0]),
            "a warm scene": reduce,
            "a warm scene, with decimation=3": partial(reduce, decimation=3),
        }
        times_s = race(jobs, 5)
        for name, time_s in times_s.items():
            show(name, 1000 * time_s, "ms", f"{time_s / times_s['one bare FFT']:.1f} x the FFT")
        show("error of the worst pixel", made.error_k(reduce()).max(), "K", "RMS")
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            sizes = process.submit(_memory_bytes, scene, calibration).result()
        for name, size_bytes in zip(
            ("the warm calibration", "peak above that, file to file"), sizes, strict=True
        ):
            show(name, size_bytes / made.dataset["signal"].nbytes, "x", "the scene")


def _show_against_release(bench: Bench, scene: Path, calibration: Path) -> None:
    with ExitStack() as stack:
        jobs = {
            name: partial(
                stack.enter_context(warm_process(programs)),
                [scene],
                None,
                recipe="gifts",
                calibration=calibration,
            )
            for name, programs in bench.installations.items()
        }

        def as_first(job: Callable[[], int]) -> None:
            os.utime(calibration, (0, 0))  # It then counts as another file.
            job()

        show_both("a warm scene", race(jobs, 5))
        firsts = {name: partial(as_first, job) for name, job in jobs.items()}
        show_both("the first scene, which derives the calibration", race(firsts, 3, calls=1))


def _memory_bytes(scene: Path, calibration: Path) -> tuple[int, int]:
    def reduce() -> None:
        result = drengine.reduce(scene, recipe="gifts", calibration=calibration)
        drengine.write(result, scene.with_name("out"))

    recipes.warm_up()
    cold_bytes = resident_bytes(os.getpid())
    reduce()
    warm_bytes = restart_peak(os.getpid())
    reduce()
    return warm_bytes - cold_bytes, resident_bytes(os.getpid(), "VmHWM") - warm_bytes
