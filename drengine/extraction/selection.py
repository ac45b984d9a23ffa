"""What was picked out of a dataset, before it is labelled."""

from dataclasses import dataclass, field

import numpy as np

from drengine.model import spectra
from drengine.model.arrays import Floats
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError


@dataclass
class Selection:
    spectrum: Floats
    variance: Floats | None
    unit: str
    places: list[spectra.Place]
    """The pixels that went into it."""
    notes: list[str]
    """The first says what the spectrum is."""
    warnings: list[str] = field(default_factory=list)


def one_pixel(dataset: Dataset, place: spectra.Place) -> Selection:
    spectrum, variance = spectra.channels_of(dataset, place)
    name = f"pixel {spectra.name_of(dataset, place)}" if place else "the only spectrum"
    if not np.isfinite(spectrum).any():
        raise BadDataError(f"{name} of {dataset.name} is blank")
    return Selection(spectrum, variance, dataset.units.get("spectrum", ""), [place], [name])
