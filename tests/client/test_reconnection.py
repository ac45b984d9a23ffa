import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import msgpack
import numpy as np
import pytest
import zmq

import drengine
from drengine import (
    BadParameterError,
    BusyError,
    CallAbandonedError,
    Client,
    DaemonUnreachableError,
    ReplyTimeoutError,
)
from drengine.client.caller import Caller
from drengine.client.errors import lost
from drengine.client.request import Request


@pytest.fixture
def router():
    with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        router.linger, router.rcvtimeo = 0, 60_000
        router.bind("tcp://127.0.0.1:*")
        yield router


def test_calls_outlive_a_kill_and_each_job_runs_once(daemon, folder):
    addresses = daemon.soap_address, daemon.zmq_address
    scan, messages = drengine.read(folder / "in"), {address: [] for address in addresses}
    earlier = len(daemon.operator.jobs(limit=10_000))
    monitors = [Client(address).monitor("state", "dsSize", timeout_s=120) for address in addresses]
    assert [next(changes)["state"] for changes in monitors] == ["ready"] * 2
    daemon.hold()
    with ThreadPoolExecutor(8) as threads:
        patient = []
        for number, address in enumerate(addresses):
            client = Client(address, timeout_s=120, reconnect_s=120)
            told = messages[address].append
            patient += [
                threads.submit(
                    client.reduce, folder / "in", folder / f"a{number}", on_message=told
                ),
                threads.submit(client.reduce, scan, folder / f"b{number}"),
            ]
        hasty = [
            threads.submit(Client(address, reconnect_s=0).reduce, folder / "in")
            for address in addresses
        ]
        daemon.until_jobs(6)
        daemon.kill_and_restart()
        daemon.release()

    paths = [call.result() for call in patient]
    assert paths == [folder / f"{name}.sdf" for name in ("a0", "b0", "a1", "b1")]
    assert len(daemon.operator.jobs(limit=10_000)) == earlier + 6
    for path in paths:
        expected = drengine.reduce(scan)["spectrum"]
        np.testing.assert_array_equal(drengine.read(path)["spectrum"], expected)
    for told in messages.values():
        assert len(told) == len(set(told)) > 1
    for call in hasty:
        with pytest.raises(DaemonUnreachableError, match=r"answered DATAREDUCTION.*request id"):
            call.result()
    daemon.operator.set(dsSize=200)
    assert [next(changes) for changes in monitors] == [{"dsSize": 200}] * 2


def test_a_busy_daemon_is_asked_again_under_the_same_id(router):
    client, ids = Client(router.last_endpoint.decode(), timeout_s=60), []
    with ThreadPoolExecutor(1) as thread:
        call = thread.submit(client.submit, "in")
        for status in "BUSY", "BUSY", "OK":
            peer, request = router.recv_multipart()
            ids.append(msgpack.unpackb(request)["id"])
            reply = {"type": "complete", "status": status, "error": "full", "result": {"job": "j"}}
            router.send_multipart([peer, msgpack.packb(reply)])
    assert call.result() == "j"
    assert ids == [ids[0]] * 3


class FailingTransport:
    def __init__(self, error):
        self.error, self.attempts = error, 0

    def exchange(self, request, patience):
        self.attempts += 1
        raise self.error


def test_the_last_error_is_raised_when_the_time_is_up(caplog):
    transport = FailingTransport(BusyError("the queue is full"))
    with pytest.raises(BusyError, match=r"^the queue is full$"):
        Caller("daemon", transport, reconnect_s=0.2).call(Request("obey", "SUBMIT"), None)
    assert transport.attempts > 1
    assert ["is busy; trying again" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize("sent", [Request("obey", "exit"), Request("kick", "DATAREDUCTION")])
def test_exit_and_a_bare_kick_are_never_sent_again(sent):
    transport = FailingTransport(lost("daemon", sent.action))
    with pytest.raises(DaemonUnreachableError):
        Caller("daemon", transport, reconnect_s=5).call(sent, None)
    assert transport.attempts == 1


@pytest.mark.parametrize("scheme", ["tcp", "http"])
def test_a_daemon_that_was_never_there_is_not_waited_for(scheme, closed_port):
    address = f"{scheme}://127.0.0.1:{closed_port}"
    with pytest.raises(DaemonUnreachableError, match=f"no daemon answers at {address}"):
        Client(address, connect_timeout_s=0.1, reconnect_s=np.inf, timeout_s=60).reduce("in")


@pytest.mark.parametrize("scheme", ["tcp", "http"])
def test_a_listener_that_never_speaks_is_no_daemon(scheme):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        address = f"{scheme}://127.0.0.1:{mute.getsockname()[1]}"
        with pytest.raises(DaemonUnreachableError, match="no daemon answers"):
            Client(address, connect_timeout_s=0.1, timeout_s=60).ping()


@pytest.mark.parametrize(
    "malformed",
    ["127.0.0.1:8083", "tcp://127.0.0.1", "http://", "http://127.0.0.1:x", "http://a:b@127.0.0.1"],
)
def test_a_malformed_address_is_refused(malformed):
    with pytest.raises(BadParameterError, match=r"address|HOST:PORT"):
        Client(malformed).ping()


def test_a_late_reply_times_out_and_can_be_collected(daemon, address, folder):
    daemon.hold()
    with pytest.raises(ReplyTimeoutError, match=rf"within 0\.2 s.*request id {folder.name}"):
        Client(address, timeout_s=0.2).reduce(folder / "in", request_id=folder.name)
    daemon.release()
    assert Client(address).reduce(folder / "in", request_id=folder.name).exists()


def test_closing_ends_a_call_on_another_thread(daemon, client, folder):
    daemon.hold()
    threading.Thread(target=lambda: (daemon.until_jobs(1), client.close())).start()
    with pytest.raises(CallAbandonedError):
        client.reduce(folder / "in")
    assert daemon.operator.ping()["jobs"] == 1
