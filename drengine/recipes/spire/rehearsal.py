"""Calls the kernels that the recipe uses in ways of its own."""

import numpy as np

from drengine.steps.interferograms.deglitch import without_spikes
from drengine.steps.interferograms.interpolate import Interpolator


def rehearse_spire() -> None:
    time_s = np.arange(200.0)
    Interpolator(time_s)(without_spikes(np.cos(time_s), 0.0))
