import asyncio

import msgpack
import pytest
import zmq

from drengine.model.version import __version__
from tests.frontends.wire import connected, obey, receive, recorded_parameters, reduction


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
    assert reply == {"v": 1, "id": "out", "type": "complete", "status": "OK"}
    assert result.keys() == {"out", "job", "sizes", "cache"}
    assert (result["out"], result["sizes"]["ds"]) == (str(folder / "out.sdf"), 200)
    assert any("200" in line for line in messages)


def test_text_may_arrive_as_bin(daemon, folder):
    arguments = {b"in": bytes(folder / "in"), b"OUT": bytes(folder / "é"), b"dsSize": b"200"}
    request = {b"v": 1, b"id": b"7", b"type": b"obey", b"name": b"datareduction"}
    with connected(daemon.zmq_address) as client:
        client.send(msgpack.packb(request | {b"args": arguments}))
        assert receive(client)[b"7"]["status"] == "OK"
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
    "nested": ([obey("PING", args=[[[[[[[[[[1]]]]]]]]]])], "1", "BAD_REQUEST", "nested"),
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
