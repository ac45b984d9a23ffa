import resource
import signal
import socket

import numpy as np
import pytest
from typer.testing import CliRunner

import drengine
from drengine.cli import app
from drengine.cli.spawn import spawn_daemon
from drengine.model.errors import DrengineError, StorageError
from tests.frontends.wire import TIMEOUT_S, connected, obey, receive, reduction, replay

JOBS = 30
WAYS_TO_STOP = {
    "exitSOAP": lambda daemon: replay(daemon.soap_address, "axis-exitSOAP"),
    "SIGTERM": lambda daemon: daemon.process.send_signal(signal.SIGTERM),
    "SIGINT": lambda daemon: daemon.process.send_signal(signal.SIGINT),
}


def serve(*options):
    return CliRunner().invoke(app, ["serve", "--http-port=0", "--zmq-port=0", *options])


def assert_clean_exit(daemon):
    assert daemon.process.wait(TIMEOUT_S) == 0
    assert daemon.process.stdout.read() == ""
    assert "Traceback" not in daemon.log.read_text()


@pytest.mark.parametrize("stop", WAYS_TO_STOP.values(), ids=WAYS_TO_STOP)
@pytest.mark.long
def test_stopping_finishes_every_accepted_job(folder, stop):
    with spawn_daemon(folder) as daemon, connected(daemon.zmq_address) as client:
        for number in range(JOBS):
            client.send(reduction(f"job{number}", folder))
        client.send(obey("PING", "all accepted"))
        replies = {}
        while "all accepted" not in replies:
            replies |= receive(client)

        stop(daemon)
        replies |= receive(client, JOBS + 1 - len(replies))
        assert_clean_exit(daemon)

    assert {reply["status"] for reply in replies.values()} == {"OK"}
    assert len(list(folder.glob("job*.sdf"))) == JOBS


def test_exit_answers_everything_sent_around_it(folder):
    with spawn_daemon(folder) as daemon, connected(daemon.zmq_address) as client:
        client.send(reduction("before", folder))
        client.send(obey("EXIT", "exit"))
        for number in range(200):
            client.send(reduction(f"after{number}", folder))
        statuses = {name: reply["status"] for name, reply in receive(client, 202).items()}
        assert_clean_exit(daemon)

    assert (statuses.pop("before"), statuses.pop("exit")) == ("OK", "OK")
    assert set(statuses.values()) == {"BUSY"}
    assert sorted(path.name for path in folder.iterdir()) == ["before.sdf", "in.sdf"]


@pytest.mark.parametrize(
    ("option", "protocol"), [("--http-port", "HTTP"), ("--zmq-port", "ZeroMQ")]
)
def test_a_port_in_use_is_a_clear_error(option, protocol):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        run = serve(f"{option}={port}")

    cause = f"cannot listen for {protocol} on 127.0.0.1 port {port}: Address already in use"
    assert (run.exit_code, run.stderr) == (1, f"drengine: IO_ERROR: {cause}\n")


def test_spawning_passes_on_why_the_daemon_did_not_start(tmp_path):
    with pytest.raises(DrengineError, match="absent is not a folder"):
        spawn_daemon(tmp_path / "absent").__enter__()


def test_a_full_disk_is_an_io_error_that_leaves_nothing(folder, tmp_path):
    scan = drengine.read(folder / "in")
    wide = {"signal": np.tile(scan["signal"], (1, 8, 8)), "position": scan["position"]}
    with (
        spawn_daemon(folder, options=[f"--state-dir={tmp_path}"]) as daemon,
        drengine.Client(daemon.zmq_address) as client,
    ):
        earlier = client.reduce("in", "out").read_bytes()
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (10**6, 10**6))
        with pytest.raises(StorageError, match=r"cannot write .*out\.sdf: File too large"):
            client.reduce("in", "out", zero_fill=64)
        with pytest.raises(StorageError, match="cannot keep the payload"):
            client.reduce(wide, "out")

        assert (folder / "out.sdf").read_bytes() == earlier
        assert sorted(path.name for path in folder.iterdir()) == ["in.sdf", "out.sdf"]
        assert not any((tmp_path / "payloads").iterdir())
        assert client.reduce("in", "next").exists()
        assert "in use by another daemon" in serve(f"--state-dir={tmp_path}").stderr


@pytest.mark.long
def test_a_daemon_finds_its_jobs_and_parameters_without_being_told_where(
    folder, tmp_path, monkeypatch
):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    with socket.create_server(("127.0.0.1", 0)) as free:
        options = [f"--zmq-port={free.getsockname()[1]}"]
    with spawn_daemon(folder, options=options) as daemon:
        job = drengine.Client(daemon.zmq_address).submit("in", "out")
        daemon.process.kill()
    with spawn_daemon(folder, options=options) as daemon:
        assert drengine.Client(daemon.zmq_address).wait(job) == folder / "out.sdf"
        drengine.Client(daemon.zmq_address).set_parameters(dsSize=100)
    with spawn_daemon(folder, options=options) as daemon:
        assert drengine.Client(daemon.zmq_address).get("dsSize") == {"dsSize": 100}
