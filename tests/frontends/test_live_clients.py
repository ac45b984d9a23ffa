"""The SOAP libraries that users have, calling a running daemon."""

import asyncio
import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import zeep

import drengine
from drengine.cli.spawn import spawn_daemon
from drengine.engine.core import State
from tests.frontends.wire import TIMEOUT_S, recorded_parameters

CLIENTS = Path(__file__).parent / "clients"
AXIS_JARS = [
    Path("/usr/share/java") / f"{name}.jar"
    for name in ["axis", "jaxrpc", "saaj", "wsdl4j", "commons-discovery", "commons-logging"]
]
# In the order of setParameters. None is a default, so none can be right by accident.
VALUES = {
    "pcf_half_length": 70,
    "ds_length": 250,
    "ss_length": 1000,
    "phase_degree": 3,
    "weight_limit": 0.2,
    "phase_low": 0.06,
    "phase_high": 0.9,
    "deglitch": 1.0,
    "threads": 2,
}


def run(*command):
    words = [str(word) for word in command]
    finished = subprocess.run(words, capture_output=True, text=True, timeout=TIMEOUT_S)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


@pytest.fixture(scope="module")
def call_from_zeep():
    def call(address, operation, *arguments):
        try:
            return zeep.Client(f"{address}?wsdl").service[operation](*arguments) or ""
        except zeep.exceptions.Fault as fault:
            return f"{fault.code} {fault.message}"

    return call


@pytest.fixture(scope="module")
def call_from_perl():
    if not shutil.which("perl") or subprocess.run(["perl", "-MSOAP::Lite", "-e1"]).returncode:
        pytest.skip("Perl's SOAP::Lite is not installed (Debian: libsoap-lite-perl)")
    return lambda *words: run("perl", CLIENTS / "call.pl", *words)


@pytest.fixture(scope="module")
def call_from_axis(tmp_path_factory):
    if not shutil.which("javac") or not all(jar.exists() for jar in AXIS_JARS):
        pytest.skip(
            "Axis 1.4 or a JDK is not installed (Debian: libaxis-java, default-jdk-headless)"
        )
    classes = tmp_path_factory.mktemp("classes")
    class_path = ":".join(map(str, [classes, *AXIS_JARS]))
    run("javac", "-cp", class_path, "-d", classes, CLIENTS / "Call.java")
    return lambda *words: run("java", "-XX:TieredStopAtLevel=1", "-cp", class_path, "Call", *words)


@pytest.fixture(params=["zeep", "perl", "axis"])
def call(request):
    """Calls an operation by position, and returns its result or fault as text."""
    return request.getfixturevalue(f"call_from_{request.param}")


def test_parameters_and_paths_reach_the_output(call, daemon, folder):
    assert call(daemon.soap_address, "setParameters", *VALUES.values()) == ""
    written = call(daemon.soap_address, "dataReduction", f"{folder}/in", f"{folder}/out")

    assert written == str(folder / "out.sdf")
    assert recorded_parameters(written, VALUES) == VALUES


def test_a_fault_gives_status_and_cause(call, daemon, folder):
    fault = call(daemon.soap_address, "dataReduction", f"{folder}/absent", f"{folder}/out")
    assert fault.endswith(f"Client.NOT_FOUND {folder}/absent.sdf does not exist")


def test_obey_reaches_other_actions(call, daemon):
    assert json.loads(call(daemon.soap_address, "obey", "PING", "{}"))["result"]["state"] == "ready"


async def test_exit_is_answered(call, local_service):
    assert await asyncio.to_thread(call, local_service.soap_address, "exitSOAP") == ""
    assert local_service.engine.state is State.STOPPING


@pytest.mark.long
def test_perl_and_axis_send_a_token_and_a_cube(call_from_perl, call_from_axis, folder, monkeypatch):
    scan = drengine.read(folder / "in")
    scan["signal"].astype(">f4").tofile(folder / "signal")
    scan["position"].astype("<f8").tofile(folder / "position")
    cube = f"@{folder}/signal", ">f4", "2480,2,3", f"@{folder}/position"
    monkeypatch.setenv("DRENGINE_TOKEN", token := "0123456789abcdef")
    with spawn_daemon(folder) as daemon:
        assert "401" in call_from_axis(daemon.soap_address, "reduceCube", *cube)
        monkeypatch.setenv("TOKEN", token)
        for call in call_from_perl, call_from_axis:
            written = drengine.read(call(daemon.soap_address, "reduceCube", *cube))
            np.testing.assert_array_equal(written["spectrum"], drengine.reduce(scan)["spectrum"])
