"""What a batch asks of a worker, and what comes back."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Self

from drengine.model.errors import DrengineError, Status
from drengine.model.parameters import Parameters


@dataclass(frozen=True)
class Task:
    """One output to make. Paths are absolute."""

    inputs: tuple[Path, ...]
    output: Path


@dataclass(frozen=True)
class Order:
    """What all the tasks of one batch share."""

    parameters: Parameters
    force: bool
    tag: str
    """Unique to this batch, and part of the name of each of its incomplete files."""
    overwrite: bool = False


class Verdict(StrEnum):
    """What a batch did about one output."""

    REDUCED = "reduced"
    UP_TO_DATE = "up to date"
    FAILED = "failed"


@dataclass(frozen=True)
class Outcome:
    """How one file, or one joined observation, fared."""

    inputs: tuple[Path, ...]
    """The absolute paths of its files."""
    output: Path | None
    """Its product's path, even if it failed. None for a folder that could not be searched."""
    verdict: Verdict
    """Whether it was reduced, was up to date, or failed."""
    status: Status = Status.OK
    """The kind of a failure, or `OK`."""
    cause: str = ""
    """The message of a failure."""
    remarks: tuple[str, ...] = ()
    """What the recipe had to say."""

    @classmethod
    def failure(cls, task: Task, error: DrengineError) -> Self:
        """The outcome of a task that ended in `error`. The batch itself calls this."""
        return cls(task.inputs, task.output, Verdict.FAILED, error.status, str(error))


def describe(inputs: tuple[Path, ...]) -> str:
    return str(inputs[0]) + (f" to {inputs[-1].name}" if len(inputs) > 1 else "")
