import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import drengine
from drengine.batch import reduction, run


def test_bad_files_are_named_and_the_rest_reduced(scan, command):
    for name in "abc":
        scan(f"night/{name}.sdf")
    assert command("night/b.sdf", "--out-dir", "out").stdout.startswith("1 reduced")
    os.truncate("night/b.sdf", 2000)
    result = command("night", "gone\x1b[2J", "--out-dir", "out", status=1)
    assert result.stdout == "2 reduced, 0 up to date, 2 failed\n"
    damaged, missing = result.stderr.splitlines()
    assert "night/b.sdf: BAD_DATA" in damaged
    assert "out/b.sdf remains" in damaged
    assert "gone\\u001b[2J.sdf: NOT_FOUND" in missing


def test_a_bug_that_one_file_meets_does_not_stop_the_rest(scan, command, monkeypatch):
    real = reduction.reduce_inputs
    monkeypatch.setattr(
        reduction, "reduce_inputs", lambda files, *a: real(files, *a) if files != (bad,) else 1 / 0
    )
    bad, good = scan("a.sdf"), scan("b.sdf")
    result = command(bad, good, "--out-dir", "out", "--format", "npz", "zero_fill=2", status=1)
    assert "a.sdf: INTERNAL: unexpected ZeroDivisionError" in result.stderr
    assert list(Path("out").iterdir()) == [Path("out/b.npz")]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["night", "dsSize=many"], "dsSize must be an integer"),
        (["night", "force=1"], "there is no parameter 'force'"),
        (["night", "calibration=none.npz"], "there is no such file"),
        (["zero_fill=2"], "name the files or folders"),
        (["empty"], "no NDF, FITS or .npz file"),
        (["night", "--scheduler", "tcp://127.0.0.1:1"], "pip install 'drengine[dask]'"),
    ],
)
def test_what_spoils_the_batch_fails_once_before_any_work(scan, command, monkeypatch, words, cause):
    monkeypatch.setattr(run, "find_spec", lambda name: None)
    scan("night/a.sdf"), scan("night/b.sdf"), Path("empty").mkdir()
    [line] = command(*words, "--out-dir", "out", status=1).stderr.splitlines()
    assert cause in line
    assert not Path("out").exists()


@pytest.mark.parametrize("signals", [[signal.SIGINT], [signal.SIGTERM], [signal.SIGINT] * 2])
def test_an_interrupt_while_writing_leaves_no_part(scan, command, monkeypatch, signals):
    scan("night/a.sdf"), scan("night/b.sdf")
    pending = list(signals)

    def interrupt(descriptor):
        while pending:
            signal.raise_signal(pending.pop())

    monkeypatch.setattr(os, "fsync", interrupt)
    result = command("night", "--out-dir", "out", status=130)
    assert "2 not done" in result.stdout
    assert not list(Path("out").iterdir())


def test_a_terminal_gets_a_bar_and_dask_is_not_needed(scan):
    scan("a.sdf")
    script = "import sys; sys.modules['distributed'] = None; import drengine.cli as c; c.main()"
    ours, theirs = pty.openpty()
    words = [sys.executable, "-c", script, "batch", "a", "--out-dir", "out"]
    shown = b""
    with subprocess.Popen(words, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        with suppress(OSError):
            while piece := os.read(ours, 4096):
                shown += piece
    os.close(ours)
    assert process.returncode == 0
    assert b"1 of 1, 0 failed" in shown
    assert b"100%" in shown


def test_a_warning_is_printed_with_its_output(scan, command):
    result = command(scan("a.sdf"), "--out-dir", "out", "max_opd=1e4")
    [warning] = result.stderr.splitlines()
    assert warning.startswith("warning: ")
    assert "out/a.sdf: max_opd=10000 is beyond the scan" in warning


def test_a_table_from_extract_is_not_taken_for_an_input(scan, command):
    drengine.extract(drengine.reduce(scan("night/a.sdf")), "night/one.fits", pixel=(0, 0))
    assert command("night", "--out-dir", "out").stdout == "1 reduced, 0 up to date, 0 failed\n"
