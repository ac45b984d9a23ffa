"""A job's messages on stderr, under which a terminal also gets a progress bar."""

import sys
import threading
from typing import TYPE_CHECKING, Any, Self

import typer

from drengine.cli.printing import printable

if TYPE_CHECKING:
    from rich.progress import Progress

_PATIENCE_S = 0.4
_COMPILING = "compiling kernels for this processor, which is done only once"


class JobDisplay:
    """The bar appears with the first trigger, so an action without any never loads rich."""

    def __init__(self) -> None:
        self.job: str | None = None
        self.state = ""
        self._bar: Progress | None = None

    def show_message(self, text: str) -> None:
        if self._bar:
            self._bar.console.out(printable(text), highlight=False)
        else:
            typer.echo(printable(text), err=True)

    def show_trigger(self, values: dict[str, Any]) -> None:
        self.job, self.state = values.get("job", self.job), values.get("state", self.state)
        if not sys.stderr.isatty():
            return
        self._bar = bar = self._bar or _new_bar()
        label = printable(f"{self.job or ''} {self.state}".strip())
        bar.update(bar.task_ids[0], description=label, completed=values.get("progress"))
        bar.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar:
            self._bar.stop()


class LocalDisplay:
    """For work in this process. The bar has a thread, so it appears while libraries still load."""

    def __init__(self) -> None:
        self._label, self._kernels = "starting", 0
        self._fraction: float | None = None
        self._has_ended, self._thread = threading.Event(), threading.Thread(target=self._draw)

    def show(self, label: str, fraction: float | None = None) -> None:
        self._label, self._fraction = label, fraction

    def show_compilation(self) -> None:
        self._kernels += 1
        self.show(f"{_COMPILING}: {self._kernels}")
        if self._kernels == 1 and not sys.stderr.isatty():
            typer.echo(_COMPILING, err=True)

    def __enter__(self) -> Self:
        if sys.stderr.isatty():
            self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._has_ended.set()
        if self._thread.is_alive():
            self._thread.join()

    def _draw(self) -> None:
        if self._has_ended.wait(_PATIENCE_S):
            return
        bar = _new_bar()
        [task] = bar.tasks
        task.description, task.total = self._label, None
        with bar:
            while not self._has_ended.wait(0.1):
                # With no total it pulses. `update` cannot take a total away.
                task.description, task.completed = self._label, self._fraction or 0
                task.total = None if self._fraction is None else 1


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
