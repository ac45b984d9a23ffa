"""Finds glitches in a timeline by their Hoelder exponent, and rebuilds the samples that they hit.

Under a Mexican-hat wavelet, the response to a spike falls as 1 / scale. That to fringes does not.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import convolve1d

from drengine.model.arrays import Floats, Mask
from drengine.steps.timelines.gaps import Runs, fill_runs, samples_of

_REACH = 32
_THRESHOLD_SIGMA = 7.0
_LEAST_SHARPNESS = 0.02
_LONGEST_TAIL = 20
_LONGEST_FOR_POLYNOMIAL = 6
_CLIPPED_TAIL = 10
_NEIGHBOURS = 6
_NEARBY = np.r_[-16:-3, 4:17]


class Wavelets(NamedTuple):
    """The defaults are those of Fulton et al."""

    scales: tuple[float, ...] = (1.0, 8.0)
    scale_count: int = 5
    exponents: tuple[float, ...] = (-1.4, -0.6)
    least_correlation: float = 0.85

    @property
    def reach(self) -> int:
        return max(_REACH, math.ceil(4 * self.scales[1]))

    def for_clipped(self) -> "Wavelets":
        """A clipped glitch is wider than a spike."""
        low, high = self.scales
        return self._replace(scales=(min(low + 1, (low + high) / 2), high))


USUAL_WAVELETS = Wavelets()


def find_glitches(
    timeline: Floats, is_clipped: Mask, wavelets: Wavelets = USUAL_WAVELETS
) -> tuple[NDArray[np.int64], float]:
    """The peak of each, and the timeline's noise."""
    rough = np.abs(np.pad(np.diff(timeline, 6), 3)) / np.sqrt(924)
    noise = 1.4826 * float(np.median(rough[:: len(rough) // 4099 + 1]))
    reach = wavelets.reach
    half = min(math.ceil(5 * wavelets.scales[0]), reach)
    finest_hat = _hats(wavelets)[0, reach - half : reach + half + 1]
    finest = np.abs(convolve1d(timeline, finest_hat, mode="nearest"))
    is_peak = (finest >= np.roll(finest, 1)) & (finest > np.roll(finest, -1))
    # A burst can be as narrow as the finest wavelet, but it is smooth from sample to sample.
    is_peak &= rough > np.maximum(_THRESHOLD_SIGMA * noise, _LEAST_SHARPNESS * finest)
    peaks = reach + np.flatnonzero(is_peak[reach:-reach])
    # Uneven motion makes all fringes rough. A glitch is far rougher than those about it.
    nearby = np.median(rough[peaks[:, np.newaxis] + _NEARBY], axis=1)
    peaks = peaks[rough[peaks] > _THRESHOLD_SIGMA * 1.4826 * nearby]
    windows = timeline[peaks[:, np.newaxis] + np.arange(-reach, reach + 1)]
    plain, clipped = (_is_spike(windows, one) for one in (wavelets, wavelets.for_clipped()))
    return peaks[np.where(is_clipped[peaks], clipped, plain)], noise


def rebuild(timeline: Floats, peaks: NDArray[np.int64], is_clipped: Mask, noise: float) -> Mask:
    """In place: by a sixth-order polynomial if the glitch is short, else by a line."""
    is_hit = np.zeros(len(timeline), np.bool_)
    runs = _runs(timeline, peaks, noise)
    runs[is_clipped[peaks]] = peaks[is_clipped[peaks], np.newaxis] + (-2, _CLIPPED_TAIL + 1)
    is_hit[samples_of(runs)] = True
    is_short = runs[:, 1] - peaks <= _LONGEST_FOR_POLYNOMIAL
    for chosen, degree in (is_short, 6), (~is_short, 1):
        fill_runs(timeline, runs[chosen], is_hit, _NEIGHBOURS, _REACH, degree)
    return is_hit


def _runs(timeline: Floats, peaks: NDArray[np.int64], noise: float) -> Runs:
    """From each rise, until the decay that follows the peak has sunk into the noise."""
    around = timeline[peaks + np.arange(-2 * _NEIGHBOURS, 2)[:, np.newaxis]]
    earlier, (before, height, after) = around[:-3], around[-3:] - around[-4]
    height = np.where(height == 0, 1e-300, height)
    decay = np.clip(after / height, 1e-3, 0.9)
    tail = np.log(np.maximum(noise / np.abs(height), 1e-4)) / np.log(decay)
    # Among fringes, a line would do more harm than the end of the tail.
    is_quiet = earlier.std(axis=0) < _THRESHOLD_SIGMA * noise
    longest = np.where(is_quiet, _LONGEST_TAIL, _LONGEST_FOR_POLYNOMIAL - 2)
    has_risen = np.abs(before) > 0.2 * np.abs(height)
    return np.column_stack((peaks - has_risen, peaks + 1 + tail.clip(0, longest).astype(np.int64)))


def _is_spike(windows: Floats, wavelets: Wavelets) -> Mask:
    moduli = np.log(np.abs(np.einsum("pn,sn->ps", windows, _hats(wavelets))) + 1e-300)
    along = np.log(_widths(wavelets))
    along, moduli = along - along.mean(), moduli - moduli.mean(axis=1, keepdims=True)
    exponent = moduli @ along / (along @ along)
    explained = exponent**2 * (along @ along) >= wavelets.least_correlation * (moduli**2).sum(
        axis=1
    )
    return explained & (wavelets.exponents[0] <= exponent) & (exponent <= wavelets.exponents[1])


def _widths(wavelets: Wavelets) -> Floats:
    return np.geomspace(wavelets.scales[0], wavelets.scales[1], wavelets.scale_count)


@lru_cache(maxsize=8)
def _hats(wavelets: Wavelets) -> Floats:
    widths = _widths(wavelets)[:, np.newaxis]
    squares = (np.arange(-wavelets.reach, wavelets.reach + 1) / widths) ** 2
    bell = np.exp(-squares / 2)
    # Exactly blind to a level, though it is cut short.
    level = (bell * squares).sum(axis=1, keepdims=True) / bell.sum(axis=1, keepdims=True)
    return (level - squares) * bell / widths
