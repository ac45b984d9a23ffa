"""A daemon that is killed and started again on the same ports and state directory."""

import select
import subprocess
import sys
import threading
from contextlib import suppress
from itertools import islice
from pathlib import Path

from drengine.cli.serve import READY_PREFIX
from tools.ports import free_ports


class MortalDaemon:
    def __init__(self, root: Path, state: Path, log_folder: Path) -> None:
        http_port, zmq_port = islice(free_ports(), 2)
        self.soap_address = f"http://127.0.0.1:{http_port}/services/SOAP2FTS"
        self.zmq_address = f"tcp://127.0.0.1:{zmq_port}"
        self.logs: list[Path] = []
        """One for each life."""
        self.killed = threading.Event()
        """Set just before this life's kill, so any failure that comes earlier is the daemon's."""
        self.killed.set()
        self.is_stopping = False
        self._log_folder = log_folder
        self._process: subprocess.Popen[str] | None = None
        self._command = [
            *(sys.executable, "-m", "drengine", "serve"),
            *(f"--data-root={root}", f"--state-dir={state}"),
            *(f"--http-port={http_port}", f"--zmq-port={zmq_port}"),
        ]

    def start(self, *options: str) -> None:
        self.logs.append(self._log_folder / f"life{len(self.logs):03}.log")
        with self.logs[-1].open("wb") as log:
            self._process = subprocess.Popen(
                [*self._command, *options], stdout=subprocess.PIPE, stderr=log, text=True
            )
        self.killed, self.is_stopping = threading.Event(), False

    def becomes_ready(self, within_s: float) -> bool:
        readable, _, _ = select.select([self._process.stdout], [], [], within_s)
        return bool(readable) and self._process.stdout.readline().startswith(READY_PREFIX)

    def kill(self) -> int:
        """SIGKILL. Returns the exit status, which tells if it had already died."""
        self.killed.set()
        with self._process:
            self._process.kill()
        return self._process.returncode

    def stop(self, within_s: float) -> int:
        """SIGTERM, then SIGKILL if it lingers. Returns the exit status."""
        self.is_stopping = True
        self._process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(within_s)
        return self.kill()
