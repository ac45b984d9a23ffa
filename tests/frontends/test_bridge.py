import asyncio
import socket
from contextlib import suppress

import msgpack
import numpy as np
import pytest
import zmq

import drengine
from drengine.model.version import __version__
from tests.frontends.wire import (
    as_payload,
    connected,
    obey,
    receive,
    recorded_parameters,
    reduction,
)


@pytest.mark.parametrize(
    ("kind", "options", "envelope"),
    [
        (zmq.REQ, {}, []),
        (zmq.REQ, {"req_correlate": 1}, []),
        (zmq.DEALER, {}, []),
        (zmq.DEALER, {}, [b""]),
        (zmq.DEALER, {}, [b"behind a proxy", b""]),
    ],
    ids=["REQ", "correlated REQ", "DEALER", "delimited DEALER", "proxy"],
)
def test_reply_has_the_envelope_of_the_request(daemon, folder, kind, options, envelope):
    with connected(daemon.zmq_address, kind, **options) as client:
        client.send_multipart([*envelope, reduction("out", folder, dsSize=200)])
        *returned_envelope, frame = client.recv_multipart()

    reply = msgpack.unpackb(frame)
    result, messages = reply.pop("result"), reply.pop("messages")
    assert returned_envelope == envelope
    assert reply == {"v": 1, "id": str(folder / "out"), "type": "complete", "status": "OK"}
    assert result.keys() >= {"out", "job", "sizes", "cache"}
    assert (result["out"], result["sizes"]["ds"]) == (str(folder / "out.sdf"), 200)
    assert any("200" in line for line in messages)


def test_text_may_arrive_as_bin(daemon, folder):
    arguments = {b"in": bytes(folder / "in"), b"OUT": bytes(folder / "é"), b"dsSize": b"200"}
    request = {b"v": 1, b"id": b"7\xff", b"type": b"obey", b"name": b"datareduction"}
    with connected(daemon.zmq_address) as client:
        client.send(msgpack.packb(request | {b"args": arguments}))
        assert receive(client)[b"7\xff"]["status"] == "OK"
    assert recorded_parameters(folder / "é.sdf", ["ds_length"]) == {"ds_length": 200}


MALFORMED = {
    "empty": ([b""], None, "BAD_REQUEST", "not valid msgpack"),
    "reserved byte": ([b"\xc1"], None, "BAD_REQUEST", "not valid msgpack"),
    "truncated": ([obey("PING")[:-3]], None, "BAD_REQUEST", "not valid msgpack"),
    "JSON": ([b'{"v": 1}'], None, "BAD_REQUEST", "not valid msgpack"),
    "bottomless": ([b"\x91" * 5000], None, "BAD_REQUEST", "not valid msgpack"),
    "no map": ([msgpack.packb(["PING"])], None, "BAD_REQUEST", "must be a msgpack map"),
    "too long": ([obey("PING", pad=" " * 2**20)], None, "TOO_LARGE", "bytes"),
    "id": ([obey("PING", ["1"])], None, "BAD_REQUEST", "id must be"),
    "version": ([obey("PING", v=2)], "1", "BAD_REQUEST", "v must be 1, not 2"),
    "type": ([obey("PING", type="shout")], "1", "BAD_REQUEST", "not 'shout'"),
    "name": ([obey(None)], "1", "BAD_REQUEST", "name must be"),
    "args": ([obey("PING", args=[1])], "1", "BAD_REQUEST", "args must be a map"),
    "not UTF-8": ([obey(b"\xff")], "1", "BAD_REQUEST", "not UTF-8"),
    "nested": (
        [obey("PING", args=msgpack.unpackb(b"\x91" * 40 + b"1"))],
        "1",
        "BAD_REQUEST",
        "nested",
    ),
    "stream": ([obey("PING", stream=[])], "1", "BAD_REQUEST", "stream must be"),
    "more frames": ([obey("PING"), b"", b"x"], "1", "BAD_REQUEST", "one frame, not 3"),
    "action": ([obey("DANCE")], "1", "UNKNOWN_ACTION", "no action 'DANCE'"),
}


@pytest.mark.parametrize(
    ("frames", "echoed_id", "status", "cause"), MALFORMED.values(), ids=MALFORMED
)
def test_malformed_request_gets_exactly_one_complete(daemon, frames, echoed_id, status, cause):
    with connected(daemon.zmq_address) as client:
        client.send_multipart(frames)
        failure = receive(client)[echoed_id]
        client.send(obey("PING", "next"))
        assert receive(client)["next"]["result"]["version"] == __version__

    assert cause in failure.pop("error")
    assert failure == {"v": 1, "id": echoed_id, "type": "complete", "status": status}


def test_pipelined_jobs_run_in_order_with_the_parameters_of_their_arrival(daemon, folder):
    sizes = [100, 120, 150, 200, 240, 250]
    with connected(daemon.zmq_address) as client:
        for size in sizes:
            client.send(obey("SETPARAMETERS", f"set{size}", {"dsSize": size}))
            client.send(reduction(f"job{size}", folder))
        replies = receive(client, 2 * len(sizes))

    jobs = [reply["result"] for name, reply in replies.items() if name.startswith("job")]
    assert [job["sizes"]["ds"] for job in jobs] == sizes
    assert len({job["job"] for job in jobs}) == len(sizes)


def test_a_slow_reader_loses_no_reply(daemon, folder):
    pings = 3000
    with connected(daemon.zmq_address, rcvhwm=1, rcvbuf=4096) as client:
        for number in range(pings):
            client.send(obey("PING", f"{number:02000}"))
        client.send(reduction("last", folder))
        with connected(daemon.zmq_address) as other:
            for _ in range(2 * pings):
                other.send(obey("PING"))
                receive(other)
                if (folder / "last.sdf").exists():
                    break
        assert "last" in receive(client, pings + 1)


async def test_ping_is_answered_while_a_job_runs(local_service, folder, gate):
    with connected(local_service.zmq_address) as client:
        client.send(reduction("job", folder))
        client.send(obey("PING", "ping"))
        assert (await asyncio.to_thread(receive, client))["ping"]["result"]["jobs"] == 1
        gate.set()
        assert (await asyncio.to_thread(receive, client))["job"]["status"] == "OK"


def until_complete(client):
    heard = [msgpack.unpackb(client.recv())]
    while heard[-1]["type"] != "complete":
        heard.append(msgpack.unpackb(client.recv()))
    return heard


@pytest.mark.parametrize(("kind", "streams"), [(zmq.DEALER, True), (zmq.REQ, False)])
def test_a_stream_comes_before_the_complete_if_the_socket_can_take_it(
    daemon, folder, kind, streams
):
    with connected(daemon.zmq_address, kind) as client:
        client.send(obey("DATAREDUCTION", folder.name, {"in": f"{folder}/in"}, stream=True))
        *heard, complete = until_complete(client)

    assert complete["status"] == "OK"
    assert bool(heard) == streams
    if streams:
        assert {message["id"] for message in heard} == {folder.name}
        assert [message["text"] for message in heard if "text" in message] == complete["messages"]
        assert heard[-1]["values"] == {
            "job": complete["result"]["job"],
            "state": "done",
            "progress": 1,
        }


def test_a_cube_goes_in_and_its_spectra_come_back_as_frames(daemon, folder):
    scan = drengine.read(folder / "in")
    arguments, frames = as_payload(signal=scan["signal"], position=scan["position"])
    with connected(daemon.zmq_address, zmq.REQ) as client:
        client.send_multipart([obey("DATAREDUCTION", None, arguments), *frames])
        job = receive(client)[None]["result"]["job"]
        client.send(obey("DOWNLOAD", arguments={"job": job}))
        reply, data = client.recv_multipart()

    (folder / "copy.sdf").write_bytes(data)
    described = {"dtype": "|u1", "shape": [len(data)], "frame": 1}
    assert msgpack.unpackb(reply)["result"]["data"] == described
    np.testing.assert_array_equal(
        drengine.read(folder / "copy")["spectrum"], drengine.reduce(scan)["spectrum"]
    )


async def eventually(condition):
    async with asyncio.timeout(60):
        while not await asyncio.to_thread(condition):
            await asyncio.sleep(0.01)


async def test_the_monitor_of_a_vanished_client_is_ended(start_service):
    service = await start_service(limits={"waiting_clients": 1})
    sizes = iter(range(100, 100_000))

    def ask(message):
        with connected(service.zmq_address) as client:
            client.send(message)
            return msgpack.unpackb(client.recv())

    def has_room():
        ask(obey("dsSize", type="set", args={"value": next(sizes)}))
        return ask(obey("state", type="monitor"))["status"] == "OK"

    first = await asyncio.to_thread(ask, obey("dsSize", type="monitor", stream=True))
    assert "MONITOR_ID" in first["values"]
    await eventually(has_room)


async def test_a_client_that_never_reads_is_given_up_on_alone(start_service, caplog):
    service = await start_service(limits={"unread_reply_bytes": "1MB"})
    with connected(service.zmq_address, rcvhwm=1, rcvbuf=4096) as deaf:
        await eventually(lambda: deaf.send(obey("PING", "x" * 500_000)) or "unread" in caplog.text)
        with connected(service.zmq_address) as other:
            other.send(obey("PING"))
            assert (await asyncio.to_thread(receive, other))["1"]["status"] == "OK"


def test_a_web_pages_post_does_not_pass_for_the_oldest_zeromq(daemon):
    """To ZMTP 1.0, the P of POST says that 80 bytes name the client, and frames follow."""
    request = obey("dsSize", type="set", args={"value": 123})
    post = b"POST /".ljust(81, b"x") + bytes([len(request) + 1, 0]) + request
    host, port = daemon.zmq_address.removeprefix("tcp://").split(":")
    with socket.create_connection((host, int(port)), 10) as browser:
        browser.sendall(post)
        with suppress(ConnectionResetError):
            browser.makefile("rb").read()
    with connected(daemon.zmq_address) as client:
        client.send(obey("dsSize", type="get"))
        assert receive(client)["1"]["result"] == {"dsSize": 300}
