"""A made-up recording that calls every kernel of the OPD recovery."""

import numpy as np

from drengine.model.dataset import Dataset
from drengine.model.parameters import Parameters
from drengine.recipes.context import Context
from drengine.recipes.laser.regridding import regrid


def rehearse_lasers() -> None:
    phase = 0.4 * np.arange(2000)
    noise = np.random.default_rng(0).normal(0, 0.01, (2000, 2))
    arrays = {
        "signal": np.cos(phase / 9),
        "laser": np.column_stack((np.cos(phase), np.sin(phase))) + noise,
    }
    for method in "ellipse", "hilbert":
        parameters = Parameters.parse({"laser_wavelength_nm": 633, "opd_method": method})
        regrid(Dataset(arrays), parameters, Context())
