"""A private daemon for the length of a `with` block: for the demo, benchmarks and tests."""

import select
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from drengine.cli.serve import READY_PREFIX
from drengine.model.errors import DrengineError

_READY_TIMEOUT_S = 600.0
"""Long enough to compile every kernel on a slow, busy machine."""
_STOP_TIMEOUT_S = 30.0


@dataclass(frozen=True)
class SpawnedDaemon:
    """A daemon that is ready. `log` is the file that holds its stderr while the block lasts."""

    soap_address: str
    zmq_address: str
    process: subprocess.Popen[str]
    log: Path


@contextmanager
def spawn_daemon(*data_roots: Path, options: Sequence[str] = ()) -> Iterator[SpawnedDaemon]:
    """Start `drengine serve` on free loopback ports, wait until it is ready, and stop it after."""
    command = [sys.executable, "-m", "drengine", "serve", "--http-port=0", "--zmq-port=0"]
    command += [*(f"--data-root={root}" for root in data_roots), *options]
    with (
        tempfile.NamedTemporaryFile(prefix="drengine-", suffix=".log") as log,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True) as process,
    ):
        try:
            yield _when_ready(process, Path(log.name))
        finally:
            _stop(process)


def _when_ready(process: subprocess.Popen[str], log: Path) -> SpawnedDaemon:
    assert process.stdout
    readable, _, _ = select.select([process.stdout], [], [], _READY_TIMEOUT_S)
    line = process.stdout.readline() if readable else ""
    if not line.startswith(READY_PREFIX):
        last_words = log.read_text(errors="replace").strip().rpartition("\n")[2]
        raise DrengineError(f"the daemon did not become ready: {last_words}")
    soap_address, zmq_address = line.removeprefix(READY_PREFIX).split()
    return SpawnedDaemon(soap_address, zmq_address, process, log)


def _stop(process: subprocess.Popen[str]) -> None:
    process.terminate()
    try:
        process.wait(_STOP_TIMEOUT_S)
    except subprocess.TimeoutExpired:
        process.kill()
