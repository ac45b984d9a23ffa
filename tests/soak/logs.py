"""What the daemon's plain log must and must not hold."""

import re
from pathlib import Path

from tests.soak.findings import Findings

FORGED_LINE = "1999-01-01 00:00:00,000 INFO job forged started"
"""Clients send this after a line break. Its year tells it from the daemon's own lines."""

_TIMESTAMP = re.compile(r"20\d\d-\d\d-\d\d[ T]\d\d:\d\d:\d\d")
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b-\x1f\x7f]")
_FAULTS_SHOWN = 5


def started_jobs(log: Path) -> list[str]:
    """The id of the job of each attempt, in order."""
    return re.findall(r"\bjob (\w+) started", log.read_text(errors="replace"))


def check_log(log: Path, findings: Findings) -> None:
    faults = [
        f"{log.name}, line {number}: {line!r:.300}"
        for number, line in enumerate(log.read_bytes().decode(errors="replace").splitlines(), 1)
        if not _TIMESTAMP.match(line) or _CONTROL_CHARACTER.search(line) or "Traceback" in line
    ]
    findings.violations += faults[:_FAULTS_SHOWN]
