"""Writes pictures, and guards against an output that was named by mistake."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from drengine.cli.printing import printable
from drengine.model.errors import BadParameterError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from drengine.formats import Output

Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace a file even if it is not a spectrum.")
]

_PICTURES = (".png", ".pdf", ".svg")


def check_picture(out: Path) -> None:
    if out.suffix.lower() not in _PICTURES:
        raise BadParameterError(f"the picture {out} must end in {' or '.join(_PICTURES)}")


def save_picture(figure: "Figure", out: Path) -> None:
    from drengine.formats.disk import replacing
    from drengine.look.figure import picture_of

    picture = picture_of(figure, out.suffix[1:].lower(), dpi=120)
    with replacing(out) as written:
        written.write(picture)


def guarded(out: str | Path, overwrite: bool, *also_replaceable: str) -> "Output":
    """A wildcard with no output after it would make the last raw file the output."""
    from drengine.formats.guard import Content, Output
    from drengine.formats.paths import surprise_in

    if surprise := surprise_in(out):
        typer.echo(printable(f"warning: {surprise}"), err=True)
    replaceable = (Content.PRODUCT, *(Content[name] for name in also_replaceable))
    return Output(out, overwrite, BadParameterError, replaceable)
