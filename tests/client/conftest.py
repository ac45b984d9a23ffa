"""A real daemon whose jobs can be held while they run, so that no test races against one."""

import shutil
import signal
import socket
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from drengine import Client
from drengine.cli.spawn import spawn_daemon

TIMEOUT_S = 60


class GatedDaemon:
    def __init__(self, home, stack):
        self.root, self._gate, self._stack = home / "data", home / "gate", stack
        self.root.mkdir()
        (home / "config.toml").write_text("prewarm = []")
        self._options = [f"--state-dir={home / 'state'}", f"--config={home / 'config.toml'}"]
        self._start()
        ports = urlsplit(self.soap_address).port, urlsplit(self.zmq_address).port
        self._options += [f"--http-port={ports[0]}", f"--zmq-port={ports[1]}"]
        self.operator = Client(self.zmq_address, timeout_s=TIMEOUT_S)

    def hold(self):
        self._gate.touch()

    def release(self):
        self._gate.unlink(missing_ok=True)

    def until(self, condition):
        deadline_s = time.monotonic() + TIMEOUT_S
        while not (value := condition()):
            assert time.monotonic() < deadline_s
            time.sleep(0.01)
        return value

    def until_jobs(self, count):
        """The running job, once it is at the gate and `count` are unfinished."""
        wanted = {"jobs": count, "progress": 0.5}
        self.until(lambda: self.operator.get("jobs", "progress") == wanted)
        return self.until(lambda: self.operator.jobs("running"))[0]["job"]

    def kill_and_restart(self):
        self.process.send_signal(signal.SIGKILL)
        self.process.wait()
        self._start()

    def _start(self):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("PYTHONPATH", str(Path(__file__).parent / "gated"), prepend=":")
            patch.setenv("DRENGINE_TEST_GATE", str(self._gate))
            daemon = self._stack.enter_context(spawn_daemon(self.root, options=self._options))
        self.process = daemon.process
        self.soap_address, self.zmq_address = daemon.soap_address, daemon.zmq_address


@pytest.fixture(scope="session")
def gated_daemon(tmp_path_factory):
    with ExitStack() as stack:
        yield GatedDaemon(tmp_path_factory.mktemp("gated"), stack)


@pytest.fixture
def daemon(gated_daemon):
    """Left idle, and with default parameters."""
    yield gated_daemon
    gated_daemon.release()
    gated_daemon.until(lambda: not gated_daemon.operator.ping()["jobs"])
    gated_daemon.operator.set_parameters()


@pytest.fixture
def folder(daemon, data):
    folder = Path(tempfile.mkdtemp(dir=daemon.root))
    shutil.copy(data / "legacy" / "continuum.sdf", folder / "in.sdf")
    return folder


@pytest.fixture
def closed_port():
    """A loopback port that is ours, and that nothing listens on."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield reserved.getsockname()[1]
