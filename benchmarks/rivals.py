"""What drengine is timed against. Each is a function that does the job once."""

import json
import os
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import scipy.fft

from drengine import Dataset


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


@contextmanager
def warm_process(programs: Path) -> Iterator[Callable[..., int]]:
    """Call it with inputs, an output or None, and parameters, for its peak bytes above idle."""
    command, pipe = (
        [programs / "python", "-P", Path(__file__).with_name("reducer.py")],
        subprocess.PIPE,
    )
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as process:

        def reduce(inputs: Sequence[Path], output: Path | None, **parameters: object) -> int:
            request = {"inputs": inputs, "output": output, "parameters": parameters}
            print(json.dumps(request, default=str), file=process.stdin, flush=True)
            return int(process.stdout.readline())

        yield reduce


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
