"""Ten minutes of FTS-2, in DELTA-compressed files as the telescope writes them. Linux only."""

import os
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.bench import NOW, RELEASED, Bench, show, show_both
from benchmarks.rivals import bare_fft, warm_process
from benchmarks.timing import race
from drengine.formats.files import read_input
from drengine.formats.limits import ReadLimits
from drengine.simulate import SkySource, simulate_sky
from drengine.simulate.observation import FRAME_S
from tests.delta_files import write_compressed

_SCANS, _GLITCHES, _ROUNDS = 63, 30, 5
_FIELD = SkySource(50, index=3.5, lines=((11.6, 0.06, 40),)), SkySource(200, -35, 25, 2, (), 45)


def run(bench: Bench) -> None:
    folder, out = bench.folder, bench.folder / "out.sdf"
    recorded_s = _write_night(folder)
    os.sync()
    small, subarray, both = (
        sorted(folder.glob(one)) for one in ("s8d*1_????.sdf", "s8d*2_????.sdf", "s8*2_????.sdf")
    )
    # The release takes the science files alone, and leaves them in counts.
    chosen = {NOW: slice(None), RELEASED: slice(2, -1)}
    with ExitStack() as stack:
        reducers = {
            name: stack.enter_context(warm_process(one))
            for name, one in bench.installations.items()
        }
        jobs = {}
        for name, reduce in reducers.items():
            reduce(small[chosen[name]], out)
            jobs[name] = partial(reduce, subarray[chosen[name]], out)
        show_both("one subarray, file to file", race(jobs, _ROUNDS))
        files_bytes = sum(one.stat().st_size for one in subarray)
        for name, job in jobs.items():
            remark = f"the files' {files_bytes / 1e6:.0f} MB"
            show(f"memory above idle, {name}", job() / files_bytes, "x", remark)

        reduce, gain = reducers[NOW], folder / "gain.fits"
        calibrator = sorted(folder.glob("s8*1_????.sdf"))
        reduce(calibrator, gain, product="flux_calibration", calibrator_flux=folder / "flux.csv")
        to_cube = partial(
            reduce, both, folder / "cube.fits", projection="beam", flux_calibration=gain
        )
        jobs = {
            "both subarrays to a calibrated cube": to_cube,
            "floor: reading them, and one bare FFT": partial(_read_and_transform, both),
        }
        for name, time_s in race(jobs, _ROUNDS, calls=1).items():
            show(name, time_s, "s", f"{recorded_s / time_s:.0f} x faster than they were recorded")


def _read_and_transform(files: list[Path]) -> None:
    """Every row is decoded once, and as many samples are transformed."""
    for dataset in read_input(files, ReadLimits(keeps_packed=True)):
        bare_fft(np.ones(dataset["signal"].shape, np.float32))


def _write_night(folder: Path) -> float:
    """The calibrator is observation 1, and the field 2. Returns the field's seconds of science."""
    calibrator = simulate_sky([SkySource(400, 0.8, -0.5, 2)], scans=2, name="CALIBRATOR")
    (folder / "flux.csv").write_text(calibrator.flux_table())
    field = simulate_sky(_FIELD, scans=_SCANS, number=2, glitches=_GLITCHES)
    for made in calibrator, field:
        for name, file in zip(made.names, made.files, strict=True):
            write_compressed(file, folder / name)
    return FRAME_S * sum(len(one["signal"]) for one in field.files[2 : len(field.files) // 2 - 1])
