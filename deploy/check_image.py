"""Runs each recipe through a daemon, and compares the spectra with the simulation's truth.

`make image` runs this in the image. The daemon takes its settings from the environment, as in
service, but has free ports, new keys, and a temporary data root in the working directory.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import drengine
from drengine import Client, Dataset, simulate
from drengine.cli.spawn import spawn_daemon
from drengine.model.units import GHZ_PER_WAVENUMBER

_TIMEOUT_S = 300


@dataclass(frozen=True)
class Case:
    name: str
    inputs: tuple[Dataset, ...]
    extension: str
    errors: Callable[[Dataset], np.ndarray]
    limit: float
    parameters: dict[str, object] = field(default_factory=dict)
    calibration: Dataset | None = None


def _cases() -> Iterator[Case]:
    scan = simulate.simulate_scan(shape=(4, 3))
    yield Case("fts2, a scan", (scan.dataset,), "sdf", scan.error, 3e-4)

    raw = simulate.simulate_raw_observation(shape=(8, 6))
    is_live = ~np.isnan(raw.gain)
    yield Case("fts2, raw files", raw.files, "sdf", lambda got: raw.error(got)[is_live], 3e-3)

    laser = simulate.simulate_laser_scan(shape=(2,), duration_s=4)
    yield Case("fts2, lasers", (laser.dataset,), "npz", laser.error, 3e-4, {"band": laser.band})

    gifts = simulate.simulate_gifts(shape=(3, 5), scans=2, noise=1e-6)
    recipe = {"recipe": "gifts"}
    yield Case(
        "gifts, in K", (gifts.dataset,), "npz", gifts.error_k, 0.1, recipe, gifts.calibration
    )

    spire = simulate.simulate_spire(shape=(1, 1), scans=12, noise=2e-5)

    def sky_errors(got: Dataset) -> np.ndarray:
        ghz = GHZ_PER_WAVENUMBER * got["wavenumber"]
        truth = spire.sky(ghz, GHZ_PER_WAVENUMBER * got["resolution"][0])
        return np.nanmean(np.abs(got["spectrum"].T - truth), axis=1) / truth.mean()

    recipe = {"recipe": "spire"}
    yield Case("spire", (spire.dataset,), "fits", sky_errors, 0.01, recipe, spire.calibration)


def _report(name: str, has_passed: bool, detail: str) -> bool:
    print(f"{'ok' if has_passed else 'FAILED':6} {name}: {detail}", flush=True)
    return has_passed


def _reduce(case: Case, clients: dict[str, Client], folder: Path) -> Iterator[bool]:
    inputs = [
        drengine.write(dataset, folder / f"in_{number}.{case.extension}")
        for number, dataset in enumerate(case.inputs)
    ]
    parameters = dict(case.parameters)
    if case.calibration:
        parameters["calibration"] = str(drengine.write(case.calibration, folder / "known.npz"))
    for transport, client in clients.items():
        name = f"{case.name}, over {transport}"
        try:
            output = client.reduce(inputs, folder / f"{transport}.{case.extension}", **parameters)
        except drengine.DrengineError as error:
            yield _report(name, False, str(error))
            continue
        worst = float(np.max(case.errors(drengine.read(output))))
        yield _report(name, worst < case.limit, f"worst error {worst:.2g}, limit {case.limit:g}")


def _ask_the_health_check(address: str) -> bool:
    environment = os.environ | {"DRENGINE_HTTP_PORT": address.rpartition(":")[2]}
    command = [sys.executable, Path(__file__).with_name("healthcheck.py")]
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    return _report("health check", run.returncode == 0, (run.stdout + run.stderr).strip())


def _on_loopback(scheme: str, address: str) -> str:
    return f"{scheme}://127.0.0.1:{address.rpartition(':')[2].partition('/')[0]}"


def _checks(root: Path) -> Iterator[bool]:
    keys, data = root / "keys", root / "data"
    data.mkdir()
    keygen = [sys.executable, "-m", "drengine", "keygen", keys]
    subprocess.run(keygen, check=True, stdout=subprocess.DEVNULL)
    os.environ["DRENGINE_TOKEN_FILE"] = str(keys / "token")
    os.environ["DRENGINE_CURVE_KEY"] = str(keys / "server.key_secret")
    os.environ["DRENGINE_CURVE_CLIENTS"] = str(keys / "client.key")
    os.environ.setdefault("DRENGINE_STATE_DIR", str(root / "state"))
    curve = {"server_key": keys / "server.key", "client_key": keys / "client.key_secret"}
    started_s = time.monotonic()
    with spawn_daemon(data) as daemon:
        print(f"ready in {time.monotonic() - started_s:.1f} s, as user {os.getuid()}", flush=True)
        http = _on_loopback("http", daemon.soap_address)
        yield _ask_the_health_check(http)
        with (
            Client(http, timeout_s=_TIMEOUT_S, token_file=keys / "token") as soap,
            Client(_on_loopback("tcp", daemon.zmq_address), timeout_s=_TIMEOUT_S, **curve) as zmq,
        ):
            for case in _cases():
                folder = Path(tempfile.mkdtemp(dir=data))
                yield from _reduce(case, {"SOAP": soap, "ZeroMQ": zmq}, folder)
    status = daemon.process.returncode
    yield _report("SIGTERM", status == 0, f"exit status {status}")


def _kernels_outside_the_installation() -> bool:
    compiled = list(Path.home().glob(".cache/numba/**/*.nbc"))
    return _report(
        "kernels", not compiled, f"{len(compiled)} had to be compiled outside the installation"
    )


def main() -> int:
    with tempfile.TemporaryDirectory(prefix="check-", dir=Path.cwd()) as root:
        results = list(_checks(Path(root)))
    if "NUMBA_CACHE_DIR" not in os.environ:
        results.append(_kernels_outside_the_installation())
    print(f"{sum(results)} passed, {results.count(False)} failed")
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
