"""66 SPIRE detectors and 20 high-resolution scans, against the time that they took to record."""

import drengine
from benchmarks.bench import Bench, show
from benchmarks.timing import race
from drengine.simulate import simulate_spire


def run(bench: Bench) -> None:
    made = simulate_spire("high", (29, 37), 20)
    source = drengine.write(made.dataset, bench.folder / "timelines.npz")
    calibration = drengine.write(made.calibration, bench.folder / "calibration.npz")

    def reduce() -> None:
        result = drengine.reduce(source, recipe="spire", calibration=calibration)
        drengine.write(result, bench.folder / "out.fits")

    time_s, recorded_s = race({"spire": reduce}, 2)["spire"], made.dataset["time"][-1]
    show("file to file", time_s, "s", f"{recorded_s / time_s:.0f} x faster than it was recorded")
