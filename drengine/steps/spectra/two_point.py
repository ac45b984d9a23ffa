"""Radiometric calibration against two blackbodies. Spectra are complex, as (channel, pixel)."""

from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.functions import unit_phasor
from drengine.steps.simd.lanes import Block, load, store
from drengine.steps.simd.phasors import load_complex

Spectra = NDArray[Any]

_LEAST_SHARE_OF_PEAK = 0.01
_LEAST_SIGMA = 5.0
_DEGREES = {"moving_average": 1, "least_squares": 2}
"""The middle of a fitted line is the mean, and at the ends a line is not biased as a mean is."""


class TwoPoint(NamedTuple):
    """Radiance is the real part of spectrum / responsivity - offset. NaN with no response."""

    responsivity: Spectra
    offset: Spectra

    def radiance(self, spectra: Spectra) -> Spectra:
        return spectra / self.responsivity - self.offset


def two_point(
    hot: Spectra, ambient: Spectra, hot_radiance: Spectra, ambient_radiance: Spectra, noise: Spectra
) -> TwoPoint:
    """Equations 16 and 18 of Tian et al. `noise` is that of `hot` - `ambient` in each pixel."""
    with np.errstate(divide="ignore", invalid="ignore"):
        responsivity = (hot - ambient) / (hot_radiance - ambient_radiance)
        is_clear = np.isfinite(responsivity) & (np.abs(hot - ambient) > _LEAST_SIGMA * noise)
        size = np.where(is_clear, np.abs(responsivity), 0)
        # Where the blackbodies give almost no light, a spur would pass for a huge response.
        brightest = np.where(is_clear, np.abs(hot - ambient), 0).argmax(axis=0)[np.newaxis]
        peak = np.minimum(size.max(axis=0), 10 * np.take_along_axis(size, brightest, 0)[0])
        responsivity[~(size > _LEAST_SHARE_OF_PEAK * peak)] = np.nan
        return TwoPoint(responsivity, hot / responsivity - hot_radiance)


def channel_noise(spectra: Spectra, stride: int) -> Spectra:
    """The noise of smooth spectra, from how channels that are `stride` apart differ."""
    independent = spectra[::stride]
    if len(independent) < 8:
        return np.zeros(spectra.shape[1])
    # For complex Gaussian noise, this difference has a median size of 1.18 sqrt(6) sigma.
    return np.median(np.abs(np.diff(independent, 2, axis=0)), axis=0) / 2.88


def smooth(spectra: Spectra, method: str, width: int) -> Spectra:
    """The mean of `width` channels, or a parabola through them. The ends take one fit each."""
    degree = _DEGREES[method]
    real, imaginary = (
        scipy.signal.savgol_filter(part, width, degree, axis=0)
        for part in (spectra.real, spectra.imag)
    )
    return real + 1j * imaginary


def smoothing_gain(method: str, width: int) -> float:
    """By how much `smooth` multiplies the variance of independent channels."""
    return float(np.sum(scipy.signal.savgol_coeffs(width, _DEGREES[method]) ** 2))


@kernel
def calibrate(
    spectrum: Block,
    angles: Block,
    gain: Block,
    offset: Block,
    radiance: Block,
    imaginary: Block,
) -> None:
    """Turn each channel of a complex block, apply a complex gain and offset, and part it."""
    for channel in range(len(angles)):
        value = load_complex(spectrum, channel) * unit_phasor(load(angles, channel))
        value = value * load_complex(gain, channel) - load_complex(offset, channel)
        store(radiance, channel, value.real)
        store(imaginary, channel, value.imag)
