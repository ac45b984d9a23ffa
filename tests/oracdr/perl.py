"""Runs Perl against the add-on, and makes its inputs."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

import drengine
from drengine.simulate import simulate_observation

HERE = Path(__file__).parent
ADD_ON = HERE.parents[1] / "deploy" / "oracdr"
OK, ERROR, BADENG = 0, -1, 2


@dataclass(frozen=True)
class Outcome:
    values: list
    """What the program gave to `report`."""
    printed: str
    exit_status: int


def run_perl(program: str | Path, *values, cwd=None, libraries=(), **variables) -> Outcome:
    """Text is a program in which `@given` holds `values`."""
    prelude = "use strict; use warnings; use Harness; my @given = given_values();"
    source = [program] if isinstance(program, Path) else ["-e", prelude + program]
    environment = {
        **{
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("DRENGINE_", "ORAC_"))
        },
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "PERL5LIB": ":".join(map(str, (ADD_ON / "lib", HERE, *libraries))),
        "DRENGINE_PREWARM": "[]",
        **{name: str(value) for name, value in variables.items()},
    }
    finished = subprocess.run(
        ["perl", *source, json.dumps(values, default=str)],
        cwd=cwd,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        timeout=600,
    )
    printed, _, rest = finished.stdout.partition("\nREPORT ")
    assert rest, printed
    report, _, afterwards = rest.partition("\n")
    assert ".pm line" not in printed + afterwards, printed + afterwards
    return Outcome(json.loads(report), printed + afterwards, finished.returncode)


@cache
def observation(filter_name="850", seed=0):
    return simulate_observation(filter_name, shape=(2, 3), dead_fraction=0, seed=seed)


def write_parts(simulation, folder: Path, *names: str) -> list[str]:
    """The observation, cut into consecutive files."""
    whole = simulation.dataset
    pieces = np.array_split(np.arange(len(whole["position"])), len(names))
    for name, frames in zip(names, pieces, strict=True):
        arrays = {key: whole[key][frames] for key in ("signal", "position")}
        drengine.write(replace(whole, arrays=arrays), folder / f"{name}.sdf")
    return list(names)


def is_true_to(simulation, path: Path) -> bool:
    return bool(simulation.error(drengine.read(path)).max() < 0.02)


def has_ended(pid: int) -> bool:
    for _ in range(1200):
        try:
            if "(zombie)" in Path(f"/proc/{pid}/status").read_text():
                return True
        except (FileNotFoundError, ProcessLookupError):
            return True
        time.sleep(0.05)
    return False
