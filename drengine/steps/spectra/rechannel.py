"""Puts a Fourier spectrum on other channels, and lowers its resolution, by way of its fringes."""

from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from drengine.model.arrays import Floats
from drengine.steps.spectra.apodize import apodization_window
from drengine.steps.timelines.gaps import bridged

_SAME_CHANNEL, _SAME_REACH = 1e-4, 1e-7
"""A fraction of a channel, and of the reach."""


class Channels(NamedTuple):
    """Where a spectrum is sampled, and its line shape."""

    wavenumber: Floats
    """Rising, and even if the reach is known."""
    reach_cm: float | None = None
    """The greatest OPD that was transformed."""
    apodization: str = "none"


class Rechannel:
    """For (channel, pixel) spectral densities. Channels beyond those given are NaN.

    A spline would misdraw every unresolved line. The cosine transform of a spectrum is its
    interferogram, which can be cut, apodized and transformed at any wavenumber exactly. Only a
    spectrum of unknown line shape is interpolated linearly.
    """

    def __init__(self, old: Channels, new: Channels) -> None:
        count = len(old.wavenumber)
        place = np.interp(new.wavenumber, old.wavenumber, np.arange(count))
        overhang = np.abs(new.wavenumber - new.wavenumber.clip(*old.wavenumber[[0, -1]]))
        self._is_outside = overhang > _SAME_CHANNEL * np.diff(old.wavenumber).min()
        self.is_aligned = bool(np.abs(place - np.rint(place)).max() < _SAME_CHANNEL)
        """Whether each new channel is one of the old."""
        place = np.rint(place) if self.is_aligned else place
        self._below, self._above = np.floor(place).astype(int), np.ceil(place).astype(int)
        self._along = (place - self._below)[:, np.newaxis]
        self._taper: Floats | None = None
        self._noise_share = 1.0
        if old.reach_cm and new.reach_cm:
            self._plan_transform(old, new, old.reach_cm, min(new.reach_cm, old.reach_cm))

    def _plan_transform(self, old: Channels, new: Channels, was_cm: float, now_cm: float) -> None:
        is_alike = now_cm > (1 - _SAME_REACH) * was_cm and old.apodization == new.apodization
        if is_alike and self.is_aligned:
            return
        span = old.wavenumber[-1] - old.wavenumber[0]
        opd_cm = np.arange(len(old.wavenumber)) / (2 * span)
        self._taper = np.ones(len(opd_cm))
        if not is_alike:
            before = sample_weights(opd_cm, was_cm, old.apodization)
            after = sample_weights(opd_cm, now_cm, new.apodization)
            self._taper = (after / np.where(before > 0, before, np.inf)).clip(0, 1)
            self._noise_share = float(after @ after / (before @ before))
        self._taper[[0, -1]] /= 2
        first, last = (new.wavenumber[[0, -1]] - old.wavenumber[0]) * np.pi / span
        self._angles = first, (last - first) / (len(new.wavenumber) - 1)

    def spectra(self, values: NDArray[Any]) -> Floats:
        linear = self._linear(values)
        if self._taper is None:
            return linear
        # Straight lines across blank channels ring less than zeros would.
        fringes = scipy.fft.dct(bridged(values), type=1, axis=0) / (len(values) - 1)
        exact = _cosine_series(fringes * self._taper[:, np.newaxis], *self._angles, len(linear))
        return np.where(np.isfinite(linear), exact, np.nan)

    def variances(self, values: NDArray[Any]) -> Floats:
        """The noise is as great between channels as on them, and falls with the reach."""
        return self._linear(values) * self._noise_share

    def _linear(self, values: NDArray[Any]) -> Floats:
        result: Floats = (1 - self._along) * values[self._below] + self._along * values[self._above]
        result[self._is_outside] = np.nan
        return result


def sample_weights(opd_cm: Floats, reach_cm: float, apodization: str) -> Floats:
    """For even OPD from 0. The sample at the reach counts half, as it does in the transform."""
    share = ((reach_cm - opd_cm) / opd_cm[1] + 0.5).clip(0, 1)
    return share * apodization_window(apodization, np.minimum(opd_cm / reach_cm, 1))


def _cosine_series(terms: Floats, first: float, step: float, count: int) -> Floats:
    """The sum over n of terms[n] cos(n (first + k step)) for each k, by Bluestein's method."""
    orders = np.arange(len(terms), dtype=np.float64)
    lags = np.arange(1 - len(terms), count, dtype=np.float64)
    length = scipy.fft.next_fast_len(len(lags))
    chirp = np.exp(-0.5j * step * lags**2)[:, np.newaxis]
    turned = terms * np.exp(1j * (first * orders + 0.5 * step * orders**2))[:, np.newaxis]
    product = scipy.fft.fft(turned, length, axis=0)
    product *= scipy.fft.fft(chirp, length, axis=0)
    wanted = slice(len(terms) - 1, len(lags))
    sums = scipy.fft.ifft(product, axis=0, overwrite_x=True)[wanted]
    return np.asarray((sums * chirp[wanted].conj()).real)
