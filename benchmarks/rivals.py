"""What drengine is timed against. Each is a function that does the job once."""

import os
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import scipy.fft
from scipy.interpolate import CubicSpline

from drengine import Dataset

STAND_IN_SPLINES = 2.35
"""The Java engine has been measured to take as long as this many SciPy splines of the cube."""


@contextmanager
def java_engine(jar: Path, scan: Dataset) -> Iterator[Callable[[int], None]]:
    """The published engine in a warm JVM, with the cube in memory. Call it with a thread count."""
    with tempfile.TemporaryDirectory() as folder:
        signal, position = Path(folder, "signal"), Path(folder, "position")
        scan["signal"].astype(np.float32).tofile(signal)
        scan["position"].astype(np.float64).tofile(position)
        source = Path(__file__).with_name("JavaEngineTimer.java")
        subprocess.run(["javac", "-cp", jar, "-d", folder, source], check=True)
        _, length, width = scan["signal"].shape
        command = ["java", "-cp", f"{jar}{os.pathsep}{folder}", "benchmarks.JavaEngineTimer"]
        command += map(str, (signal, position, width, length))
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as jvm:

            def reduce(threads: int) -> None:
                assert jvm.stdin and jvm.stdout
                print(threads, file=jvm.stdin, flush=True)
                if (answer := jvm.stdout.readline()) != "done\n":
                    raise RuntimeError(f"the Java engine failed: {answer}")

            yield reduce


def scipy_spline(scan: Dataset) -> None:
    position = scan["position"]
    grid = np.linspace(position[0], position[-1], len(position))
    CubicSpline(position, scan["signal"], bc_type="natural")(grid)


def bare_fft(signal: np.ndarray) -> None:
    """One real FFT of the cube at a quick length, on every core."""
    length = scipy.fft.prev_fast_len(len(signal), real=True)
    scipy.fft.rfft(signal[:length], axis=0, workers=-1)


def bare_files(source: Path, target: Path, output: np.ndarray) -> None:
    """Read the input's bytes, and put as many on the disk as the output has."""
    np.fromfile(source, np.uint8)
    with target.open("wb") as file:
        file.write(output.data)
        file.flush()
        os.fsync(file.fileno())
