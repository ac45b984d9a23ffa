"""Wraps a recipe's arrays in what every output carries over and records."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from numpy.typing import NDArray

from drengine.model.dataset import Dataset
from drengine.model.parameters import Parameters
from drengine.model.provenance import HistoryRecord, Provenance, StepRecord
from drengine.model.version import __version__


def with_earlier_steps(product: Dataset, steps: Sequence[StepRecord]) -> Dataset:
    """The product of a recipe, with a record of what was done to its input beforehand."""
    record, (*earlier, entry) = product.provenance, product.history
    assert record
    start = len(entry.text) - len(record.steps)
    text = (*entry.text[:start], *map(str, steps), *entry.text[start:])
    return replace(
        product,
        provenance=replace(record, steps=(*steps, *record.steps)),
        history=(*earlier, replace(entry, text=text)),
    )


def make_product(
    source: Dataset,
    calibration_files: Mapping[str, Dataset],
    arrays: Mapping[str, NDArray[Any]],
    units: Mapping[str, str],
    parameters: Parameters,
    sizes: dict[str, int],
    steps: Sequence[StepRecord],
) -> Dataset:
    """`parameters` are those really used, with what the data decided filled in."""
    used = parameters.model_dump(mode="json")
    settings = [f"{name}={value}" for name, value in used.items() if value is not None]
    inputs = ", ".join((source.source, *source.other_sources))
    entry = HistoryRecord(
        datetime.now(UTC).replace(microsecond=0),
        f"drengine {__version__}",
        (f"input={inputs or '(arrays)'}", *settings, *map(str, steps)),
    )
    pixel_axes = arrays["spectrum"].ndim - 1
    return Dataset(
        dict(arrays),
        units={name: unit for name, unit in units.items() if unit and name in arrays},
        label="Spectrum",
        header=source.header,
        title=source.title,
        origin=source.origin and (1, *source.origin[len(source.origin) - pixel_axes :]),
        extensions=source.extensions,
        history=(*source.history, entry),
        provenance=Provenance(inputs, used, sizes, tuple(steps)),
        source=source.source,
        other_sources=(
            *source.other_sources,
            *(file.source for file in calibration_files.values()),
        ),
    )
