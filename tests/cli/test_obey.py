import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from drengine.cli import app


def obey(address, *words):
    return CliRunner().invoke(app, ["obey", "--address", address, *words])


def test_the_result_is_json_and_messages_go_to_stderr(address, folder):
    run = obey(address, "datareduction", f"in={folder}/in", f"out={folder}/a=b", "dsSize=200")

    assert run.exit_code == 0
    assert json.loads(run.stdout)["out"] == f"{folder}/a=b.sdf"
    assert "200" in run.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["dsSize=[/bold]"], "dsSize must be an integer, not '[/bold]'"),
        (["dsSize"], "expected NAME=VALUE, not 'dsSize'"),
        (["dsSize=1", "dsSize=2"], "dsSize is given twice, as '1' and '2'"),
    ],
)
def test_a_failure_is_one_plain_line(daemon, words, message):
    run = obey(daemon.zmq_address, "SETPARAMETERS", *words)
    assert (run.exit_code, run.stdout) == (1, "")
    assert run.stderr == f"drengine: BAD_PARAMETER: {message}\n"


def imported_by(*words):
    command = [sys.executable, "-X", "importtime", "-m", "drengine", *words]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    return {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}


def test_ping_and_help_load_no_heavy_library(daemon):
    imported = imported_by("obey", "PING", "--address", daemon.zmq_address) | imported_by("--help")
    assert "zmq" in imported
    # typer loads pydantic itself, but our parameter model need not be built.
    assert not imported & {"numpy", "numba", "zeep", "spyne", "drengine.model.parameters"}
