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

    def __str__(self) -> str:
        outcome = "ran" if self.ran else "skipped"
        return f"{self.name}: {outcome}" + (f", {self.note}" if self.note else "")


@dataclass(frozen=True)
class Provenance:
    """The input, parameters, sizes and steps behind a spectrum."""

    input: str
    parameters: dict[str, JsonValue]
    sizes: dict[str, int]
    steps: tuple[StepRecord, ...]
    version: str = field(default=__version__)


@dataclass(frozen=True)
class HistoryRecord:
    """What one program did to a file."""

    date: datetime
    command: str
    text: tuple[str, ...]
