"""Writes pictures, and guards against an output that was named by mistake."""

import io
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from drengine.model.errors import BadParameterError, DrengineError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURES = (".png", ".pdf", ".svg")


def check_picture(out: Path) -> None:
    if out.suffix.lower() not in _PICTURES:
        raise BadParameterError(f"the picture {out} must end in {' or '.join(_PICTURES)}")


def save_picture(figure: "Figure", out: Path) -> None:
    from drengine.formats.disk import replacing

    picture = io.BytesIO()
    figure.savefig(picture, format=out.suffix[1:].lower(), dpi=120)
    with replacing(out) as written:
        written.write(picture.getvalue())


def spare_raw_data(out: str, memory_limit: int | None = None) -> None:
    """A wildcard with no output after it would make the last raw file the output."""
    from drengine import formats

    target, is_raw = formats.output_path(out), False
    with suppress(DrengineError):
        [earlier] = formats.read_input([target], formats.ReadLimits(memory_limit))
        is_raw = formats.is_irreplaceable(earlier)
    if is_raw:
        raise BadParameterError(
            f"{target} holds interferograms or calibration, and writing there would overwrite the "
            "input of a reduction; the output comes after the inputs"
        )
