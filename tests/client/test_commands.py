import json
import os
import pty
import select
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest
from typer.testing import CliRunner

from drengine.cli import app

AT_THE_GATE = r"[bold]at the gate\u001b[2J"


@pytest.fixture
def run(daemon):
    def run(*words, status=0):
        variables = {"DRENGINE_ADDRESS": daemon.zmq_address}
        result = CliRunner().invoke(app, words, env=variables, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@contextmanager
def started(address, *words, stderr=subprocess.PIPE):
    with subprocess.Popen(
        [sys.executable, "-m", "drengine", *words, f"--address={address}"],
        stdout=subprocess.PIPE,
        stderr=stderr,
        text=True,
        env=os.environ | {"TERM": "xterm", "COLUMNS": "100"},
        # A test run in the background of a shell ignores SIGINT, and its children would too.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def test_set_and_get(run):
    assert run("set", "dsSize=200", "band=1,9").stdout == "dsSize=200\nband=[1.0, 9.0]\n"
    assert run("set", "stage_centre", "-5").stdout == "stage_centre=-5.0\n"
    assert run("set", "--reset", "band").stdout == "band=null\n"
    assert run("get", "dsSize").stdout == "200\n"
    assert run("get", "state", "jobs").stdout == "state=ready\njobs=0\n"
    assert '"ds_length": 200' in run("get").stdout


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["set"], "name a parameter"),
        (["set", "dsSize"], "expected NAME=VALUE"),
        (["get", "dsSise"], "the nearest is dsSize"),
        (["monitor", "dsSise"], "the nearest is dsSize"),
        (["kick"], "no job is running"),
        (["kick", "job="], "is empty"),
        (["kick", "a", "b"], "name one job"),
        (["obey", "DOWNLOAD"], "either job=ID or out=PATH"),
        (["obey", "PING", "--save=x"], "only for DOWNLOAD"),
        (["obey", "WAIT", "job=a", "timeout=soon"], "timeout must be a number"),
    ],
)
def test_a_failure_is_one_line(run, words, cause):
    result = run(*words, status=1)
    [line] = result.stderr.splitlines()
    assert cause in line
    assert not result.stdout


@pytest.mark.parametrize("form", ["{job}", "job={job}", "request={request}", "datareduction"])
def test_kick_and_then_wait_fails(daemon, run, folder, form):
    daemon.hold()
    job = json.loads(run("obey", "SUBMIT", f"in={folder}/in", "--id", folder.name).stdout)["job"]
    kicked = json.loads(run("kick", form.format(job=job, request=folder.name)).stdout)

    assert (kicked["job"], kicked["state"]) == (job, "cancelled")
    assert "drengine: CANCELLED" in run("obey", "WAIT", f"job={job}", status=1).stderr


def test_download_saves_but_does_not_overwrite(daemon, run, folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    job = daemon.operator.submit(folder / "in", folder / "out")
    written = daemon.operator.wait(job)

    assert (
        json.loads(run("obey", "download", f"job={job}").stdout)["saved"] == f"{tmp_path}/out.sdf"
    )
    assert "exists" in run("obey", "DOWNLOAD", f"job={job}", status=1).stderr
    run("obey", "DOWNLOAD", f"job={job}", "--overwrite")
    run("obey", "DOWNLOAD", f"out={written}", "--save=copy")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [written.read_bytes()] * 2


def test_control_characters_are_spelled_out(run, folder):
    assert run("obey", "DATAREDUCTION", f"in={folder}/in").stderr.splitlines()[0] == AT_THE_GATE
    name = "a\x1b[2J\x9b\n.npz"
    printed = run("obey", "SETPARAMETERS", f"calibration={name}").stdout
    assert json.loads(printed)["parameters"]["calibration"] == name
    assert printed.replace("\n", "").isprintable()
    assert run("get", "calibration").stdout == r"a\u001b[2J\u009b\n.npz" + "\n"


def test_monitor_ends_by_count_or_time(run):
    assert run("monitor", "state", "jobs", "--count=1").stdout == "state=ready\n"
    assert run("monitor", "jobs", "--timeout=0.5").stdout == "jobs=0\n"


def test_monitor_prints_each_change_and_ends_quietly(daemon):
    with started(daemon.zmq_address, "monitor", "dsSize", "--timeout=60") as process:
        assert process.stdout.readline() == "dsSize=300\n"
        daemon.operator.set(dsSize=200)
        assert process.stdout.readline() == "dsSize=200\n"
        process.send_signal(signal.SIGINT)
        assert (*process.communicate(), process.returncode) == ("", "", 0)


def test_ctrl_c_says_how_to_kick_the_job(daemon, address, folder):
    daemon.hold()
    with started(address, "obey", "DATAREDUCTION", f"in={folder}/in", "--timeout=60") as process:
        assert process.stderr.readline() == AT_THE_GATE + "\n"
        job = daemon.until_jobs(1)
        process.send_signal(signal.SIGINT)
        stdout, stderr = process.communicate()
    assert (process.returncode, stdout) == (130, "")
    assert stderr.startswith(f"drengine: job {job} is still ")
    assert stderr.endswith(f"; to cancel it: drengine kick {job} --address {address}\n")


def test_a_terminal_gets_a_progress_bar(daemon, folder):
    daemon.hold()
    screen, terminal = pty.openpty()
    shown, words = b"", ("obey", "DATAREDUCTION", f"in={folder}/in", "--timeout=60")
    with started(daemon.zmq_address, *words, stderr=terminal) as process:
        os.close(terminal)
        with suppress(OSError):  # This is how a terminal says that its last user has gone.
            while select.select([screen], [], [], 60)[0] and (piece := os.read(screen, 4096)):
                shown += piece
                if b"50%" in shown:
                    daemon.release()
        job = json.loads(process.stdout.read())["job"]
    os.close(screen)

    assert f"{job} running".encode() in shown
    assert AT_THE_GATE.encode() in shown
    assert b"\x1b[2J" not in shown
