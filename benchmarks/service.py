"""The daemon: PING under load, a payload against a path, and 300 MB over SOAP. Linux only."""

import base64
import http.client
import json
import multiprocessing
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from urllib.parse import urlsplit

import msgpack
import numpy as np
import zmq
from lxml import etree

import drengine
from benchmarks.bench import PARAMETERS, Bench, show
from benchmarks.memory import resident_bytes, restart_peak
from benchmarks.timing import race, seconds
from drengine.cli.spawn import SpawnedDaemon, spawn_daemon

_PINGS = 2000
_PING_INTERVAL_S = 0.003
_ROUNDS = 21
_LARGE_PAYLOAD_BYTES = 300e6
_TIMEOUT_S = 600
_OBEY = (
    b'<e:Envelope xmlns:e="http://schemas.xmlsoap.org/soap/envelope/">'
    b'<e:Body><obey xmlns="http://www.uleth.ca/">',
    b"</obey></e:Body></e:Envelope>",
)


def run(bench: Bench) -> None:
    options = ["--state-dir", str(bench.folder / "state")]
    with (
        spawn_daemon(bench.folder, options=options) as daemon,
        drengine.Client(daemon.zmq_address) as client,
    ):
        client.set_parameters(**PARAMETERS)
        _show_pings(daemon, lambda: client.reduce(bench.cube_file, "out"))
        _show_payload_against_path(bench, client)
    # A new daemon, since one that has worked keeps memory ready and would look better.
    with spawn_daemon(bench.folder, options=options) as daemon:
        _show_large_payload(bench, daemon)


def _show_pings(daemon: SpawnedDaemon, reduce_cube: Callable[[], object]) -> None:
    """Pings come from a process of their own, so they wait for nothing but the daemon."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        for transport, pings, address in (
            ("ZeroMQ", _bridge_pings_s, daemon.zmq_address),
            ("SOAP", _soap_pings_s, daemon.soap_address),
        ):
            idle_ms = 1000 * np.percentile(process.submit(pings, address).result(), 99)
            pinging, cubes = process.submit(pings, address), 0
            while not pinging.done():
                reduce_cube()
                cubes += 1
            median_ms, high_ms = 1000 * np.percentile(pinging.result(), (50, 99))
            remark = f"median {median_ms:.1f}, during {cubes} cubes; {idle_ms:.1f} when idle"
            show(f"PING over {transport}, 99th percentile", high_ms, "ms", remark)


def _bridge_pings_s(address: str) -> list[float]:
    request = msgpack.packb({"v": 1, "id": "ping", "type": "obey", "name": "PING"})
    with zmq.Context() as context, context.socket(zmq.REQ) as client:
        client.linger, client.rcvtimeo = 0, 1000 * _TIMEOUT_S
        client.connect(address)

        def ping() -> None:
            client.send(request)
            if (reply := msgpack.unpackb(client.recv()))["status"] != "OK":
                raise RuntimeError(reply["error"])

        return _spaced_times_s(ping)


def _soap_pings_s(address: str) -> list[float]:
    with closing(_SoapConnection(address)) as soap:
        return _spaced_times_s(lambda: soap.obey("PING", {}))


def _spaced_times_s(ping: Callable[[], object]) -> list[float]:
    """Pings sent back to back would crowd into the moments when the daemon is quickest."""
    ping()
    times_s = []
    for _ in range(_PINGS):
        time.sleep(_PING_INTERVAL_S)
        times_s.append(seconds(ping))
    return times_s


def _show_payload_against_path(bench: Bench, client: drengine.Client) -> None:
    arrays = {name: bench.cube.dataset[name] for name in ("signal", "position")}
    jobs = {
        "path": lambda: client.reduce(bench.cube_file, "out"),
        "payload": lambda: client.reduce(arrays, "out"),
    }
    times_s = race(jobs, _ROUNDS)
    for name, time_s in times_s.items():
        show(f"{arrays['signal'].nbytes / 1e6:.0f} MB over ZeroMQ by {name}", 1000 * time_s, "ms")
    show("payload against path", times_s["payload"] / times_s["path"], "x")


def _show_large_payload(bench: Bench, daemon: SpawnedDaemon) -> None:
    scan, pid = bench.cube.dataset, daemon.process.pid
    copies = int(np.ceil(_LARGE_PAYLOAD_BYTES / scan["signal"].nbytes))
    arrays = {"signal": np.tile(scan["signal"], (1, copies, 1)), "position": scan["position"]}
    declared = {
        name: {"dtype": array.dtype.str, "shape": array.shape, "frame": frame}
        for frame, (name, array) in enumerate(arrays.items(), 1)
    }
    frames = [base64.b64encode(array) for array in arrays.values()]
    idle_bytes, started_s = restart_peak(pid), time.perf_counter()

    def show_peak(stage: str) -> None:
        payload_bytes = arrays["signal"].nbytes
        multiple = (resident_bytes(pid, "VmHWM") - idle_bytes) / payload_bytes
        remark = f"the cube above idle, after {time.perf_counter() - started_s:.1f} s"
        show(f"{payload_bytes / 1e6:.0f} MB over SOAP, peak until {stage}", multiple, "x", remark)

    with closing(_SoapConnection(daemon.soap_address)) as soap:
        job = soap.obey("SUBMIT", declared | PARAMETERS | {"out": "large"}, frames)
        show_peak("accepted")
        job = soap.obey("WAIT", {"job": job["job"], "timeout": _TIMEOUT_S / 2})
    if job["state"] != "done":
        raise RuntimeError(f"the large payload was not reduced: {job}")
    show_peak("reduced")


class _SoapConnection:
    """Bare HTTP, so that the figures are the daemon's and not a SOAP library's."""

    def __init__(self, address: str) -> None:
        url = urlsplit(address)
        self._path = url.path
        self._http = http.client.HTTPConnection(url.hostname, url.port, timeout=_TIMEOUT_S)

    def close(self) -> None:
        self._http.close()

    def obey(self, action: str, arguments: dict, base64_frames: Iterable[bytes] = ()) -> dict:
        text = json.dumps(arguments).replace("<", "&lt;")
        pieces = [_OBEY[0], f"<action>{action}</action><arguments>{text}</arguments>".encode()]
        for frame in base64_frames:
            pieces += [b"<frame>", frame, b"</frame>"]
        body = b"".join([*pieces, _OBEY[1]])
        self._http.request("POST", self._path, body, {"Content-Type": "text/xml; charset=utf-8"})
        response = self._http.getresponse()
        answer = "".join(etree.fromstring(response.read()).itertext())
        if response.status != 200:
            raise RuntimeError(answer)
        return json.loads(answer)["result"]
