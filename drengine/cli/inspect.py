"""`drengine inspect`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from drengine.cli.printing import printable
from drengine.model.quality import Quality

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from drengine.model.dataset import Dataset


def inspect(
    path: Annotated[str, typer.Argument(metavar="FILE", help="Any readable file.")],
    header: Annotated[bool, typer.Option("--header", help="Print the FITS header too.")] = False,
    tree: Annotated[
        bool, typer.Option("--tree", help="Instead, list everything as it is stored.")
    ] = False,
) -> None:
    """Describe a file: its arrays, its flags and how it was made."""
    from drengine import formats

    for line in formats.outline(path) if tree else _describe(formats.read(path), header):
        typer.echo(printable(line))


def _describe(dataset: "Dataset", with_header: bool) -> Iterator[str]:
    yield dataset.source + (f": {dataset.title}" if dataset.title else "")
    width = max(map(len, dataset.arrays), default=0)
    for name, values in dataset.arrays.items():
        summary = _summary(values, dataset.units.get(name, ""))
        yield f"  {name:{width}}  {values.shape!s:16} {values.dtype!s:8} {summary}"
    if dataset.provenance:
        record = dataset.provenance
        yield f"reduced from {record.input or 'arrays'} by drengine {record.version}"
        yield "  parameters: " + _assignments(record.parameters)
        yield "  sizes: " + _assignments(record.sizes)
        if "quality" in dataset:
            counts = {flag.name: (dataset["quality"] & flag > 0).sum() or None for flag in Quality}
            yield "  flagged pixels: " + _assignments(counts)
        yield from (f"  warning: {text}" for text in record.warnings)
        for step in record.steps:
            has_time = step.ran and step.seconds is not None
            yield f"  {step}" + (f"  [{1000 * (step.seconds or 0):.1f} ms]" if has_time else "")
    yield f"{len(dataset.header)} header cards, {len(dataset.history)} history records"
    if with_header:
        yield from (f"  {card.rstrip()}" for card in dataset.header)


def _summary(values: "NDArray[Any]", unit: str) -> str:
    import numpy as np

    if values.dtype.kind not in "iuf" or not values.size:
        return ""
    good = values[np.isfinite(values)]
    if not good.size:
        return "all missing"
    missing = values.size - good.size
    extent = f"{good.min():.6g} to {good.max():.6g} {unit}".rstrip()
    return extent + (f", {missing} missing" if missing else "")


def _assignments(values: dict[Any, Any]) -> str:
    words = [f"{name}={value}" for name, value in values.items() if value is not None]
    return " ".join(words) or "none"
