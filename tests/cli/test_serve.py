import signal
import socket

import pytest
from typer.testing import CliRunner

from drengine.cli import app
from drengine.cli.spawn import spawn_daemon
from drengine.frontends import daemon as daemon_module
from drengine.model.errors import DrengineError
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


@pytest.mark.parametrize(("host", "warned"), [("0.0.0.0", True), ("localhost", False)])
def test_a_host_beyond_loopback_is_warned_of(monkeypatch, caplog, host, warned):
    def refuse_to_listen(engine, endpoint):
        raise DrengineError(f"would listen on {endpoint.host}")

    monkeypatch.setattr(daemon_module, "serve_web", refuse_to_listen)
    assert "would listen on" in serve(f"--host={host}").stderr
    assert ("is not a loopback address" in caplog.text) == warned
