"""Times a warm 40 x 32 x 5480 reduction beside the Java engine, or beside its stand-in."""

import argparse
from contextlib import ExitStack
from pathlib import Path

import drengine
from benchmarks.rivals import STAND_IN_SPLINES, java_engine, scipy_spline
from benchmarks.timing import race
from drengine.simulate import simulate_scan
from tests.recipes.java import JAVA_PARAMETERS

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--jar", type=Path, help="dist/fts2dr.jar of ocoskun/FTS2DR")
jar = parser.parse_args().jar
scan = simulate_scan(noise=1e-3, glitches=3).dataset
jobs = {
    "drengine": lambda: drengine.reduce(scan, **JAVA_PARAMETERS),
    "SciPy spline": lambda: scipy_spline(scan),
}
with ExitStack() as stack:
    if jar:
        java = stack.enter_context(java_engine(jar, scan))
        jobs |= {"Java, 1 thread": lambda: java(1), "Java, 2 threads": lambda: java(2)}
    times = race(jobs, rounds=7)
times["Java stand-in"] = STAND_IN_SPLINES * times.pop("SciPy spline")
for name, time_s in times.items():
    print(f"{name:16} {1000 * time_s:7.0f} ms  {time_s / times['drengine']:5.1f} x drengine")
