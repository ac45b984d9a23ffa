"""Whether a linear coordinate can stand for a spectrum's wavenumbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_EVENNESS_CHANNELS = 1e-6


def even_spacing(wavenumber: NDArray[Any]) -> float | None:
    """The channel spacing, if there is a single one."""
    if wavenumber.size < 2 or not np.isfinite(wavenumber).all():
        return None
    channels = wavenumber.astype(np.float64)
    if channels[0] == 0:
        spacing = channels[1]  # with no rounding at all
    else:
        spacing = (channels[-1] - channels[0]) / (channels.size - 1)
    departure = np.abs(channels - channels[0] - spacing * np.arange(channels.size)).max()
    return float(spacing) if departure < _EVENNESS_CHANNELS * spacing else None
