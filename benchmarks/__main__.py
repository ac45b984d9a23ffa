"""Runs the benchmarks that are named, or all of them."""

import argparse
import importlib
import tempfile
from pathlib import Path

from benchmarks.bench import Bench

BENCHMARKS = (
    "cube",
    "raw",
    "start",
    "scaling",
    "memory",
    "service",
    "batch",
    "laser",
    "laser_study",
    "laser_table_4",
    "gifts",
    "spire",
    "mosaic",
)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
parser.add_argument("--jar", type=Path, help="dist/fts2dr.jar of ocoskun/FTS2DR")
parser.add_argument("--released", type=Path, help="a virtual environment with release 0.1.0")
arguments = parser.parse_args()
if unknown := set(arguments.names) - set(BENCHMARKS):
    parser.error(f"there is no benchmark {min(unknown)}")
for name in arguments.names or BENCHMARKS:
    benchmark = importlib.import_module(f"benchmarks.{name}")
    print(f"{name}: {benchmark.__doc__}")
    with tempfile.TemporaryDirectory() as folder:
        benchmark.run(Bench(Path(folder), arguments.jar, arguments.released))
