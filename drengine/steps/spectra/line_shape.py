"""What a spectrometer makes of a line and of noise. Offsets are in resolution elements.

An element is 1 / (2 maximum OPD): the distance between the zeros of an unapodized line.
"""

from functools import cache

import numpy as np
import scipy

from drengine.model.arrays import Floats
from drengine.steps.spectra.apodize import apodization_window

_NEAR = 48.0
"""Within this the shape is integrated. Beyond it, only the window's two ends count."""
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(128)
_CLIFF, _LEAST_BINS = 30.0, 24


class LineShape:
    """The cosine transform of a window raised to `power`: 1 gives the shape of a line, of unit
    area, and 2 the covariance of noise."""

    def __init__(self, window: str, power: int = 1) -> None:
        self._window, self._power = window, power
        offsets = np.linspace(-_NEAR, _NEAR, 64 * int(_NEAR) + 1)
        self._table = scipy.interpolate.CubicSpline(offsets, self._integrated(offsets, 0.0)[0])
        self._ends = self._window_ends(0.0, 1.0)
        self.height = float(self._table(0))

    def __call__(self, offsets: Floats) -> Floats:
        """For an unresolved line."""
        shape, is_far = self._table(offsets.clip(-_NEAR, _NEAR)), np.abs(offsets) > _NEAR
        shape[is_far] = _wings(offsets[is_far], self._ends)
        return shape

    def with_slopes(self, offsets: Floats, variance: float | None) -> Floats:
        """The shape, and its slopes with the centre and with the `variance` of the line's Gaussian.

        A negative variance makes a line sharper than the instrument's, as noise may.
        """
        if variance is None:
            slope = (self(offsets - 1e-4) - self(offsets + 1e-4)) / 2e-4
            return np.array([self(offsets), slope, 0 * slope])
        values = np.zeros((3, len(offsets)))
        is_far = np.abs(offsets) * (reach := _reach(variance)) > _NEAR
        values[:, ~is_far] = self._integrated(offsets[~is_far], variance)
        ends, far = self._window_ends(variance, reach), offsets[is_far]
        values[0, is_far] = _wings(far, ends)
        values[1, is_far] = -ends[0] * np.cos(np.pi * far) / far
        values[2, is_far] = -(np.pi**2) / 2 * ends[0] * np.sinc(far)
        return values

    def _tapered(self, u: Floats, variance: float) -> Floats:
        gaussian = np.exp(-np.square(np.pi * u) * variance / 2)
        return apodization_window(self._window, u) ** self._power * gaussian

    def _integrated(self, offsets: Floats, variance: float) -> Floats:
        u = (reach := _reach(variance)) * (_NODES + 1) / 2
        weights = self._tapered(u, variance) * _NODE_WEIGHTS * reach / 2
        angles = np.pi * np.outer(offsets, u)
        even = np.cos(angles) @ np.column_stack((weights, -np.square(np.pi * u) / 2 * weights))
        return np.array([even[:, 0], np.sin(angles) @ (np.pi * u * weights), even[:, 1]])

    def _window_ends(self, variance: float, reach: float) -> tuple[float, float, float]:
        """Its last value, and its slopes at both ends."""
        first, second, before, last = self._tapered(np.array([0, 1e-6, 1 - 1e-6, 1]), variance)
        kink = 1e6 * (second - first)
        return (last, kink, 1e6 * (last - before)) if reach == 1 else (0.0, kink, 0.0)


@cache
def line_shape_of(window: str, power: int = 1) -> LineShape:
    return LineShape(window, power)


def _reach(variance: float) -> float:
    """The share of the scan in which a wide line still has fringes."""
    return 2 / max(variance, 4) ** 0.5


def _wings(offsets: Floats, ends: tuple[float, float, float]) -> Floats:
    last, first_slope, last_slope = ends
    turns = np.pi * offsets
    return last * np.sinc(offsets) + (last_slope * np.cos(turns) - first_slope) / turns**2


def oversampling_of(spectrum: Floats) -> tuple[float, float] | None:
    """The channels to an element of an unapodized spectrum, and the relative error of that.

    Transformed back, such a spectrum has level noise up to the scan's maximum OPD, and none beyond.
    None if it is too short to tell, or if the noise fades gradually, as after apodization.
    """
    if (bins := len(spectrum) // 2) < 2 * _LEAST_BINS:
        return None
    power = (
        scipy.signal.periodogram(spectrum, window="hann", detrend="linear")[1][: bins + 1] + 1e-300
    )
    sums, ends = np.r_[0, np.cumsum(np.log(power))], np.arange(_LEAST_BINS // 2, bins - 3)
    before, after = ends // 3, np.minimum(ends // 3, bins - ends)
    drops = (sums[ends] - sums[ends - before]) / before - (sums[ends + after] - sums[ends]) / after
    cut, error = float(bins), 0.0
    if len(steep := np.flatnonzero(drops > np.log(_CLIFF))):
        # Calibration leaves weaker copies further out, so the first cliff is the one.
        last = np.searchsorted(ends, 1.5 * ends[steep[0]])
        rough = ends[steep[0] + drops[steep[0] : last].argmax()]
        level = np.median(power[2 * rough // 3 : rough])
        near = slice(rough - rough // 4, min(rough + rough // 8, bins))
        # The last bins that are clearly lit, less what the taper smears them by.
        excess = np.cumsum(np.log(power[near] / level * 10).clip(-2, 1))
        cut = near.start + float(excess.argmax())
        error = 1.5 / cut
    inner, outer = (power[int(low * cut) : int(high * cut)] for low, high in ((0.2, 0.6), (0.7, 1)))
    chance = 3 * 1.8 * np.sqrt(1 / max(len(inner), 1) + 1 / max(len(outer), 1))
    if cut < _LEAST_BINS or np.log(np.median(inner) / np.median(outer)) > min(0.2 + chance, 2):
        return None
    return len(spectrum) / (2 * cut) if error else 1.0, error
