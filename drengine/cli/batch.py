"""`drengine batch`."""

import os
import signal
from collections import Counter
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from drengine.cli.arguments import split_words
from drengine.cli.outputs import Overwrite
from drengine.cli.progress import Display
from drengine.model.errors import BadParameterError, Status

if TYPE_CHECKING:
    from drengine.batch import Outcome

_INTERRUPTED = 130


class OutputFormat(StrEnum):
    SDF = "sdf"
    FITS = "fits"
    NPZ = "npz"


def batch(
    words: Annotated[list[str], typer.Argument(metavar="IN... [NAME=VALUE]...")],
    out_dir: Annotated[str, typer.Option(metavar="DIR", help="The folder for the spectra.")],
    format: Annotated[
        OutputFormat, typer.Option(help="The format of the spectra.")
    ] = OutputFormat.SDF,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    join: Annotated[
        bool,
        typer.Option("--join", help="Join the files of each FTS-2 observation and subarray."),
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Redo what is up to date.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Reduce a night or an archive, skipping what is up to date.

    IN is a file, or a folder to search for NDF, FITS and .npz files. NAME=VALUE sets a parameter
    for all of them. A bad file is named on stderr and does not stop the rest, but makes the exit
    status 1. Prints a summary.
    """
    from drengine.batch import reduce_files

    paths, parameters = split_words(words)
    if not paths:
        raise BadParameterError("name the files or folders, before any NAME=VALUE")
    tally = _Tally()
    # A queueing system ends a job with SIGTERM, which should leave as little as Ctrl-C does.
    earlier_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with tally.display:
            reduce_files(
                paths,
                out_dir,
                parameters,
                format=format.value,
                join=join,
                force=force,
                overwrite=overwrite,
                scheduler=scheduler,
                on_start=tally.start,
                on_outcome=tally.add,
            )
    except KeyboardInterrupt:
        typer.echo(f"interrupted: {tally}, {tally.expected - tally.verdicts.total()} not done")
        raise typer.Exit(_INTERRUPTED) from None
    finally:
        signal.signal(signal.SIGTERM, earlier_handler)
    typer.echo(str(tally))
    if tally.verdicts["failed"]:
        raise typer.Exit(1)


class _Tally:
    """Counts outcomes, names the failures and the warnings, and moves the bar."""

    def __init__(self) -> None:
        self.display = Display()
        self.expected = 0
        self.verdicts = Counter({"reduced": 0, "up to date": 0, "failed": 0})

    def __str__(self) -> str:
        return ", ".join(f"{count} {verdict}" for verdict, count in self.verdicts.items())

    def start(self, expected: int) -> None:
        self.expected = expected
        self._move_bar()

    def add(self, outcome: "Outcome") -> None:
        from drengine.batch.task import describe
        from drengine.recipes.context import WARNING

        self.verdicts[outcome.verdict] += 1
        if outcome.verdict == "failed":
            line = f"failed: {describe(outcome.inputs)}: {outcome.status}: {outcome.cause}"
            is_spared = outcome.status == Status.FORBIDDEN
            if outcome.output and os.path.lexists(outcome.output) and not is_spared:
                line += f" (the earlier {outcome.output} remains: do not take it for the result)"
            self.display.say(line)
        for remark in outcome.remarks:
            if remark.startswith(WARNING):
                self.display.say(f"{WARNING}{outcome.output}: {remark[len(WARNING) :]}")
        self._move_bar()

    def _move_bar(self) -> None:
        done = self.verdicts.total()
        state = f"{done} of {self.expected}, {self.verdicts['failed']} failed"
        self.display.show(state, done / self.expected)
