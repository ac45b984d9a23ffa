"""A job's messages on stderr, under which a terminal also gets a progress bar."""

import sys
import threading
from typing import TYPE_CHECKING, Self

import typer

from drengine.cli.printing import printable

if TYPE_CHECKING:
    from rich.progress import Progress


class Display:
    """The bar appears `delay_s` after the first `show`, so a command with none never loads rich."""

    def __init__(self, delay_s: float = 0.0) -> None:
        self._latest: tuple[str, float | None] | None = None
        self._bar: Progress | None = None
        # On a thread, so that it appears while libraries still load.
        self._timer = threading.Timer(delay_s, self._open)

    def show(self, label: str, fraction: float | None = None) -> None:
        """With no fraction, the bar pulses."""
        is_first, self._latest = self._latest is None, (label, fraction)
        if is_first and sys.stderr.isatty():
            self._timer.start()
            if not self._timer.interval:
                self._timer.join()
        self._update()

    def say(self, text: str) -> None:
        if self._bar:
            self._bar.console.out(printable(text), highlight=False)
        else:
            typer.echo(printable(text), err=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._timer.cancel()
        if self._timer.is_alive():
            self._timer.join()
        if self._bar:
            self._bar.stop()

    def _open(self) -> None:
        self._bar = _new_bar()
        self._update()
        self._bar.start()

    def _update(self) -> None:
        if self._bar and self._latest:
            [task], (label, fraction) = self._bar.tasks, self._latest
            # rich's own `update` cannot take a total away.
            task.description, task.completed = printable(label), fraction or 0
            task.total = None if fraction is None else 1


def _new_bar() -> "Progress":
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    bar.add_task("", total=1.0)
    return bar
