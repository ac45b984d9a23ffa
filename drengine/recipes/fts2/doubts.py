"""Signs that a reduction which ran is not the one that was meant."""

from collections.abc import Iterator

import numpy as np

from drengine.model.dataset import Dataset
from drengine.model.parameters import Parameters
from drengine.recipes.fts2.layout import Layout
from drengine.recipes.fts2.results import Results

_MUCH_STRONGER = 10.0


def doubts(dataset: Dataset, given: Parameters, layout: Layout, results: Results) -> Iterator[str]:
    """`given` are the parameters before the data filled any in."""
    if (given.opd_factor or 1) < 0.5 and dataset.units.get("position") == "cm":
        yield (
            f"the positions have a unit, so they were read as cm, and opd_factor="
            f"{given.opd_factor:g} applies to those; a Michelson mirror's is 2"
        )
    if (given.phase_low or 0) > 1:
        yield "phase_low (wn_lBound) is a fraction of Nyquist, so it is ignored; band takes cm-1"
    if given.airmass and layout.calibration.transmission is None:
        yield "airmass is ignored, as no transmission is given"
    if band := layout.parameters.band:
        sizes, wavenumber = results.sample_sizes, results.wavenumber
        first, stop = np.searchsorted(wavenumber, band)
        if sizes.max() > _MUCH_STRONGER * sizes[max(first - 1, 0) : stop + 1].max():
            yield (
                f"the spectrum is far stronger at {wavenumber[sizes.argmax()]:.4g} cm-1 than in "
                f"the band, {band[0]:g} to {band[1]:g}; check band, opd_factor and the positions"
            )
