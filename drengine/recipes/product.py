"""Wraps a recipe's arrays in what every output carries over and records."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.model.dataset import Dataset
from drengine.model.parameters import Parameters
from drengine.model.provenance import HistoryRecord, Provenance, StepRecord
from drengine.model.quality import Quality
from drengine.model.version import __version__
from drengine.recipes.files import CalibrationFiles

_FLAG_NOTES = {
    Quality.DEAD: "dead",
    Quality.UNCALIBRATED: "left blank, as the calibration has no value for them",
    Quality.REPAIRED: "with missing samples repaired",
    Quality.GAP: "with a gap too long to repair",
    Quality.SCANS_LEFT_OUT: "with some scans left out",
    Quality.DEGLITCHED: "deglitched",
    Quality.NO_BURST: "too faint for a phase of their own",
    Quality.NO_RESPONSE: "with channels that do not respond, which are blank",
    Quality.ODD_RESPONSIVITY: "outside responsivity_limits",
    Quality.NOISY: "above noise_limit",
    Quality.TRUNCATED: "truncated by clipping",
    Quality.TRUNCATED_UNCORRECTED: "truncated beyond repair, so cut short or with scans left out",
}


def step_records(steps: Mapping[str, str | bool | None]) -> list[StepRecord]:
    """A step ran if it has a note or True."""
    return [
        StepRecord(name, bool(note), note if isinstance(note, str) else "")
        for name, note in steps.items()
    ]


def flag_counts(quality: NDArray[Any], own_notes: Mapping[Quality, str]) -> Iterator[str]:
    for flag, note in {**_FLAG_NOTES, **own_notes}.items():
        if count := np.count_nonzero(quality & flag.value):
            yield f"{count} of {quality.size} pixels {note}"


def make_product(
    source: Dataset,
    calibration_files: CalibrationFiles,
    arrays: Mapping[str, NDArray[Any]],
    units: Mapping[str, str],
    parameters: Parameters,
    sizes: dict[str, int],
    steps: Sequence[StepRecord],
) -> Dataset:
    """`parameters` are those really used, with what the data decided filled in."""
    used = parameters.model_dump(mode="json", exclude=set(parameters.of_other_recipes()))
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
        other_sources=(*source.other_sources, *calibration_files.sources),
    )
