"""Runs a tutorial's commands as its reader would: in one shell, in an empty folder."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from tools.ports import free_ports

PROJECT = Path(__file__).parents[1]
TUTORIALS = PROJECT / "docs" / "tutorials"
ORACDR_SETUP = os.environ.get("DRENGINE_ORACDR_SETUP")

_BLOCK = re.compile(r"(?:<!-- needs (\w+) -->\n)?```(sh|python|text)\n(.*?)```", re.DOTALL)
_PORTS = "8082", "8083"
_PATIENCE_S = 600
_START = """set -eo pipefail
oracdr_scuba2_850() { . "$DRENGINE_ORACDR_SETUP"; }
"""


def blocks(name: str, *languages: str) -> list[tuple[str, str]]:
    """The page's code, less what a comment before it says needs a program that is not here."""
    at_hand = ("", "oracdr") if ORACDR_SETUP else ("",)
    found = _BLOCK.findall((TUTORIALS / f"{name}.md").read_text())
    return [(kind, code) for need, kind, code in found if kind in languages and need in at_hand]


def pictures(name: str) -> list[Path]:
    text = (TUTORIALS / f"{name}.md").read_text()
    return [TUTORIALS / path for path in re.findall(r"!\[.*?\]\((.*?)\)", text)]


def run(name: str, folder: Path) -> str:
    """Returns all that was printed. The page's ports are swapped for free ones."""
    script = _START + "".join(
        code if kind == "sh" else f"python - <<'END'\n{code}END\n"
        for kind, code in blocks(name, "sh", "python")
    )
    ports = dict(zip(_PORTS, map(str, free_ports()), strict=False))
    script = re.sub("|".join(_PORTS), lambda port: ports[port[0]], script)
    variables = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "CHECKOUT": str(PROJECT),
        "no_proxy": "127.0.0.1",
    }
    log = folder / "printed.txt"
    with log.open("w") as file:
        shell = subprocess.Popen(
            ["bash", "-c", script],
            cwd=folder,
            env=variables,
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=file,
            start_new_session=True,
        )
    try:
        if shell.wait(_PATIENCE_S):
            raise RuntimeError(f"a command of the tutorial failed:\n{log.read_text()}")
    finally:
        with suppress(ProcessLookupError):  # A failure may leave the tutorial's daemon running.
            os.killpg(shell.pid, signal.SIGKILL)
    return log.read_text()
