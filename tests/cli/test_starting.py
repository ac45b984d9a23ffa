"""What `drengine reduce` loads, and what it shows while a first run compiles."""

import os
import pty
import select
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import drengine

IMPORTS = """
import sys
from drengine.cli import app
app(["reduce", *sys.argv[1:]], standalone_mode=False)
print(*sys.modules)
"""
HEAD_START = """
import gc, sys, numba, drengine
from drengine.recipes.head_start import compile_later_kernels

def signatures():
    kernels = [o for o in gc.get_objects() if isinstance(o, numba.core.dispatcher.Dispatcher)]
    return {k.py_func.__name__: k.signatures for k in kernels if k.signatures}

compile_later_kernels()
ahead = {name: [*kinds] for name, kinds in signatures().items()}
drengine.reduce(sys.argv[1])
print(len(ahead), [name for name in ahead if ahead[name] != signatures()[name]])
"""


@pytest.fixture
def table(tmp_path):
    opd_cm = np.linspace(-1, 1, 201)
    burst = np.exp(-64 * opd_cm**2) * np.cos(90 * opd_cm)
    return drengine.write({"position": opd_cm, "signal": burst}, tmp_path / "small.csv")


def output_of(script, *words):
    command = [sys.executable, "-c", script, *words]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_a_small_table_loads_no_library_that_it_does_not_use(table):
    drengine.reduce(table)
    modules = output_of(IMPORTS, table, table.with_name("out.csv")).split()
    slow = {"astropy", "matplotlib", "numba.np.linalg", "rich", "scipy.optimize", "scipy.signal"}
    assert "numba" in modules
    assert not slow.intersection(modules)


def test_the_second_process_compiles_the_very_kernels_that_a_reduction_calls(table):
    count, others = output_of(HEAD_START, table).split(maxsplit=1)
    assert (int(count) >= 8, others) == (True, "[]\n")


def test_a_terminal_shows_that_a_first_run_compiles_and_an_interrupt_ends_all(table, tmp_path):
    terminal, screen = pty.openpty()
    command = [sys.executable, "-m", "drengine", "reduce", table, tmp_path / "out.csv"]
    variables = {"NUMBA_CACHE_DIR": str(tmp_path / "kernels"), "TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(
        command, stderr=screen, env=os.environ | variables, start_new_session=True
    ) as process:
        shown, deadline = b"", time.monotonic() + 120
        while b"compiling kernels" not in shown and time.monotonic() < deadline:
            shown += os.read(terminal, 4096) if select.select([terminal], [], [], 1)[0] else b""
        while process.poll() is None:
            process.send_signal(signal.SIGINT)
            for _ in range(100):
                if process.poll() is None and select.select([terminal], [], [], 0.05)[0]:
                    os.read(terminal, 4096)
    os.close(terminal)
    os.close(screen)
    assert b"compiling kernels" in shown
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)
