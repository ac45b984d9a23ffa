"""What an output records about how it was made."""

from dataclasses import dataclass, field
from datetime import datetime

from pydantic import JsonValue

from drengine.model.version import __version__


@dataclass(frozen=True)
class StepRecord:
    """One step of a recipe: whether it ran, and what it did or why it was skipped."""

    name: str
    ran: bool
    note: str = ""
    seconds: float | None = field(default=None, compare=False)
    """Summed over the threads. None for a part of the step before it, and in older files."""

    def __str__(self) -> str:
        outcome = "ran" if self.ran else "skipped"
        return f"{self.name}: {outcome}" + (f", {self.note}" if self.note else "")


@dataclass(frozen=True)
class FileStamp:
    """What tells one state of a file from another, without reading it."""

    path: str
    size_bytes: int
    modified_ns: int
    changed_ns: int
    """Its ctime. Raw files often share a size, and a copy can bring any modification time."""


@dataclass(frozen=True)
class Origin:
    """All that decides a spectrum, apart from the version."""

    inputs: tuple[FileStamp, ...]
    calibration_files: dict[str, FileStamp]
    parameters: dict[str, JsonValue]
    """As asked for, before the data filled any in."""


@dataclass(frozen=True)
class BatchRecord:
    """What lets a later batch tell whether an output is up to date."""

    origin: Origin
    written_ns: int
    """The modification time that the output was given. Any later edit changes that."""


@dataclass(frozen=True)
class Provenance:
    """The input, parameters, sizes and steps behind a spectrum."""

    input: str
    parameters: dict[str, JsonValue]
    sizes: dict[str, int]
    steps: tuple[StepRecord, ...]
    version: str = field(default=__version__)
    batch: BatchRecord | None = None
    warnings: tuple[str, ...] = ()
    """What the reduction said that doubts the result."""


@dataclass(frozen=True)
class HistoryRecord:
    """What one program did to a file."""

    date: datetime
    command: str
    text: tuple[str, ...]
