"""Apodizing windows, as functions of u = OPD / maximum OPD."""

from collections.abc import Callable

import numpy as np
import scipy.fft
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike, NDArray

from drengine.model.errors import BadParameterError

_Window = Callable[[NDArray[np.float64]], NDArray[np.float64]]

_GAUSSIAN_END = 0.01
"""The Gaussian window's value at the maximum OPD."""


def _cosine_sum(*terms: float) -> _Window:
    return lambda u: np.asarray(sum(term * np.cos(i * np.pi * u) for i, term in enumerate(terms)))


def _norton_beer(*terms: float) -> _Window:
    return lambda u: np.asarray(polyval(1 - u * u, terms))


_WINDOWS: dict[str, _Window] = {
    "none": np.ones_like,
    "hann": _cosine_sum(0.5, 0.5),
    "hamming": _cosine_sum(0.54, 0.46),
    "blackman": _cosine_sum(0.42, 0.5, 0.08),
    "blackman_harris_3": _cosine_sum(0.42323, 0.49755, 0.07922),
    "blackman_harris_4": _cosine_sum(0.35875, 0.48829, 0.14128, 0.01168),
    "bartlett": lambda u: 1 - u,
    "welch": lambda u: 1 - u * u,
    "connes": lambda u: (1 - u * u) ** 2,
    "cosine": lambda u: np.cos(np.pi / 2 * u),
    "gaussian": lambda u: _GAUSSIAN_END ** (u * u),
    # Norton and Beer's original three.
    "norton_beer_weak": _norton_beer(0.384093, -0.087577, 0.703484),
    "norton_beer_medium": _norton_beer(0.152442, -0.136176, 0.983734),
    "norton_beer_strong": _norton_beer(0.045335, 0, 0.554883, 0, 0.399782),
    # Naylor and Tahic's extension, named for the line width relative to no apodization.
    "norton_beer_1.1": _norton_beer(0.701551, -0.639244, 0.937693),
    "norton_beer_1.2": _norton_beer(0.396430, -0.150902, 0.754472),
    "norton_beer_1.3": _norton_beer(0.237413, -0.065285, 0.827872),
    "norton_beer_1.4": _norton_beer(0.153945, -0.141765, 0.987820),
    "norton_beer_1.5": _norton_beer(0.077112, 0, 0.703371, 0, 0.219517),
    "norton_beer_1.6": _norton_beer(0.039234, 0, 0.630268, 0, 0.234934, 0, 0.095563),
    "norton_beer_1.7": _norton_beer(0.020078, 0, 0.480667, 0, 0.386409, 0, 0.112845),
    "norton_beer_1.8": _norton_beer(0.010172, 0, 0.344429, 0, 0.451817, 0, 0.193580),
    "norton_beer_1.9": _norton_beer(0.004773, 0, 0.232473, 0, 0.464562, 0, 0.298191),
    "norton_beer_2.0": _norton_beer(0.002267, 0, 0.140412, 0, 0.487172, 0, 0.256200, 0, 0.113948),
}


def apodization_window(name: str, u: ArrayLike) -> NDArray[np.float64]:
    """The named window at `u`: 1 at ZPD, and 0 beyond |u| = 1."""
    if name not in _WINDOWS:
        raise BadParameterError(f"apodization must be one of {', '.join(_WINDOWS)}, not {name!r}")
    distance = np.abs(np.asarray(u, np.float64))
    return np.where(distance <= 1, _WINDOWS[name](np.minimum(distance, 1)), 0.0)


def apodize_spectra(
    spectra: NDArray[np.float64], name: str, zero_fill: float
) -> NDArray[np.float64]:
    """Convolves (channel, scan) spectra with a window's line shape, mirroring them at the ends."""
    is_known = np.asarray(np.isfinite(spectra).all(axis=1))
    if name == "none" or is_known.sum() < 2:
        return spectra
    channels, known = np.arange(len(spectra)), np.flatnonzero(is_known)
    bridged = spectra[known[np.searchsorted(known, channels).clip(max=len(known) - 1)]]
    window = apodization_window(name, np.minimum(zero_fill * channels / len(spectra), 1))
    smooth = scipy.fft.idct(scipy.fft.dct(bridged, axis=0) * window[:, np.newaxis], axis=0)
    return np.where(is_known[:, np.newaxis], smooth, np.nan)
