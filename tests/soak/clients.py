"""Many clients at once on both transports: each request gets one reply, and the right one."""

import json
import queue
import shutil
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import Random

from drengine.cli.spawn import spawn_daemon
from tests.frontends.wire import TIMEOUT_S, envelope
from tests.soak.callers import (
    TRANSPORTS,
    BridgeCaller,
    Request,
    SoapCaller,
    call_by,
    operation,
    result_of,
)
from tests.soak.findings import Findings, require
from tests.soak.logs import check_log, started_jobs
from tests.soak.orders import Order, random_order, write_cubes

_DEALER_BURST = 3


def run(folder: Path, seed: int, clients: int = 32, requests: int = 5000) -> Findings:
    findings, random, root = Findings(), Random(seed), folder / "data"
    cubes = write_cubes(root, [(2, 3), (3, 6)])
    orders = [random_order(f"r{n}", cubes, random) for n in range(requests)]
    # Clients hand their outputs over to be checked, so that they never leave the daemon idle.
    outputs, verified = queue.SimpleQueue(), Counter()

    def serve_client(number: int) -> None:
        transport = TRANSPORTS[number % len(TRANSPORTS)]
        with (
            findings.watching(f"{transport} client {number}"),
            call_by(transport, daemon) as caller,
        ):
            for order, out in _outputs(caller, transport, orders[number::clients]):
                outputs.put((transport, order, out))
            # A surplus reply would arrive ahead of this one.
            result_of(caller.obey(Request("PING", f"last-{number}")))
        outputs.put(None)

    with (
        spawn_daemon(root, options=["--state-dir", str(folder / "state")]) as daemon,
        ThreadPoolExecutor(clients) as threads,
    ):
        started_s = time.monotonic()
        threads.map(serve_client, range(clients))
        for _ in range(clients):
            for transport, order, out in iter(outputs.get, None):
                with findings.watching(f"{order.action} {order.id} by {transport}"):
                    require(order.out in (None, out), f"the reply names {out}")
                    order.verify(out)
                    out.unlink()
                    verified[transport] += 1
        elapsed_s = time.monotonic() - started_s
        log = Path(shutil.copy(daemon.log, folder / "daemon.log"))

    check_log(log, findings)
    runs, right = len(started_jobs(log)), verified.total()
    findings.expect(right == requests, f"{right} of {requests} requests got the right output")
    findings.expect(runs == requests, f"{requests} requests started {runs} jobs")
    left = sorted(set(root.iterdir()) - {cube.path for cube in cubes})
    findings.expect(not left, f"left in the data root: {left!r:.300}")
    findings.figures = {
        "clients": clients,
        "requests": requests,
        "right replies": right,
        **{f"  by {transport}": verified[transport] for transport in TRANSPORTS},
        "requests a second, with their checks": round(requests / elapsed_s, 1),
    }
    return findings


def _outputs(caller, transport: str, orders: list[Order]):
    """Each order, with the path that its reply names."""
    if transport == "DEALER":
        for first in range(0, len(orders), _DEALER_BURST):
            yield from _burst(caller, orders[first : first + _DEALER_BURST])
        return
    for order in orders:
        if transport == "SOAP" and order.by_payload and order.action == "DATAREDUCTION":
            yield order, _reduce_cube(caller, order)
        else:
            yield order, _output(caller, order, caller.obey(order.request()))


def _burst(caller: BridgeCaller, orders: list[Order]):
    for order in orders:
        caller.send(order.request())
    replies = [caller.receive() for _ in orders]
    by_id = {reply["id"]: reply for reply in replies if reply["type"] == "complete"}
    require(set(by_id) == {order.id for order in orders}, f"a burst got {replies!r:.600}")
    for order in orders:
        yield order, _output(caller, order, by_id[order.id])


def _output(caller, order: Order, reply: dict) -> Path:
    job = result_of(reply)
    if order.action == "SUBMIT":
        wait = Request("WAIT", f"wait-{order.id}", {"job": job["job"], "timeout": TIMEOUT_S / 2})
        job = result_of(caller.obey(wait))
    require(job["state"] == "done" and not job.get("repeated"), f"{order.id} gave {job}")
    return Path(job["out"])


def _reduce_cube(caller: SoapCaller, order: Order) -> Path:
    signal, position = order.cube.arrays["signal"], order.cube.arrays["position"]
    fields = [
        ("signal", signal.tobytes()),
        ("dtype", signal.dtype.str),
        ("shape", ",".join(map(str, signal.shape))),
        ("position", position.astype("<f8").tobytes()),
        *([("outPath", order.out.name)] if order.out else []),
        ("parameters", json.dumps(order.parameters)),
        ("requestId", order.id),
    ]
    reply = caller.post(envelope(operation("reduceCube", fields)))
    require(reply["status"] == "OK", f"reduceCube {order.id} gave {reply}")
    return Path(reply["text"])
