"""A job's messages on stderr, under which a terminal also gets a progress bar."""

import sys
from typing import TYPE_CHECKING, Any, Self

import typer

from drengine.cli.printing import printable

if TYPE_CHECKING:
    from rich.progress import Progress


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
