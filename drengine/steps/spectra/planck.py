"""Planck's law and its inverse, for radiance in mW m-2 sr-1 (cm-1)-1."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.constants import c, h, k

RADIANCE_UNIT = "mW m-2 sr-1 cm"
_FIRST_CONSTANT = 2 * h * c**2 * 1e11
_SECOND_CONSTANT_CM_K = 100 * h * c / k


def planck(wavenumber: ArrayLike, temperature_k: ArrayLike) -> NDArray[np.float64]:
    sigma = np.maximum(wavenumber, 1e-30)
    with np.errstate(over="ignore"):
        return _FIRST_CONSTANT * sigma**3 / np.expm1(_SECOND_CONSTANT_CM_K * sigma / temperature_k)


def brightness_temperature(wavenumber: NDArray[Any], radiance: NDArray[Any]) -> NDArray[Any]:
    """In kelvin, and NaN where the radiance is not positive."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = _FIRST_CONSTANT * wavenumber**3 / np.where(radiance > 0, radiance, np.nan)
        return _SECOND_CONSTANT_CM_K * wavenumber / np.log1p(ratio)
