"""A smooth surface through phases that are known only modulo pi, and mostly lost in noise.

A pixel measures c = a exp(i theta) + noise, where a is real and of either sign, and each part of
the noise has variance 1. If a has variance s^2, the log-likelihood of theta is
g |c|^2 cos(2 (arg c - theta)) / 4, with g = s^2 / (1 + s^2). Its sum over the pixels is maximised.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter

from drengine.model.arrays import Floats

_PRIOR_RAD = 2.0
"""Of each term, from the middle of the array to its edge."""
_TILTS_RAD = np.linspace(-6, 6, 41)
_DEPTHS_RAD = (-4.5, -3, -1.5, 1.5, 3, 4.5)
_GOOD_SHARE = 0.8
_PIXELS_PER_RAD = 13
"""Fewer pixels cannot tell a bowl of that depth from changes of sign."""
_GAIN_PER_TERM = 3.0
"""In log-likelihood, for a term to be believed."""
_FIRST_SCATTER_RAD, _LEAST_SCATTER_RAD = 0.1, 0.02
_NEWTON_STEPS, _MOST_STARTS = 6, 6
_FAINT_POWER = 10.0


class Surface(NamedTuple):
    coefficients: Floats
    """Of `terms`."""
    amplitudes: Floats
    """The best estimate of each pixel's a."""
    coherence: float
    """How many pixels' worth agree with the surface. About 1 for noise."""
    scatter_rad: float
    """Of the bright pixels about it."""


def terms(pixels: NDArray[np.int64], shape: tuple[int, ...]) -> Floats:
    """(term, pixel): 1, y, x, y^2, xy and x^2, where y and x run from -1 to 1 over the array."""
    rows, columns = (1, 1, *shape)[-2:]
    y, x = (
        (2 * index - (size - 1)) / max(size - 1, 1)
        for index, size in zip(np.divmod(pixels, columns), (rows, columns), strict=True)
    )
    return np.array([np.ones(len(pixels)), y, x, y * y, x * y, x * x])


def fit_surface(values: NDArray[np.complexfloating[Any, Any]], basis: Floats) -> Surface:
    power, phase = np.abs(values).astype(np.float64) ** 2, np.angle(values).astype(np.float64)
    usual = max(np.minimum(power, _FAINT_POWER).mean() - 2, 0.05)
    share = np.maximum(1 - _FAINT_POWER / power.clip(1e-30), usual / (1 + usual))
    own_variance, scatter = 1 / (share * power).clip(1e-30), _FIRST_SCATTER_RAD
    for _ in range(2):
        # Real pixels scatter about any surface, so the brightest must not decide it alone.
        weights = 1 / (own_variance + scatter**2)
        coefficients = _simplest_fit(phase, weights, basis)
        left = (phase - coefficients @ basis + np.pi / 2) % np.pi - np.pi / 2
        if (is_bright := own_variance < 4 * _FIRST_SCATTER_RAD**2).sum() <= len(basis):
            break
        excess = np.median(left[is_bright] ** 2) / 0.45 - np.median(own_variance[is_bright])
        scatter = np.sqrt(max(excess, _LEAST_SCATTER_RAD**2))
    coherence = (weights @ np.cos(2 * left)) ** 2 / (weights @ weights)
    amplitudes = share * (values * np.exp(-1j * (coefficients @ basis))).real
    return Surface(coefficients, amplitudes, float(coherence), float(scatter))


def _simplest_fit(phase: Floats, weights: Floats, basis: Floats) -> Floats:
    """A constant, a plane or a bowl: the last that earns its terms."""
    phasors = weights * np.exp(2j * phase) / 4
    tilts = [_tilts(axis) for axis in basis[1:3]]
    by_y, by_x = (np.exp(-2j * np.outer(*pair)) for pair in zip(tilts, basis[1:3], strict=True))
    prior = np.add.outer(tilts[0] ** 2, tilts[1] ** 2) / (2 * _PRIOR_RAD**2)

    def starts(depth: float) -> list[tuple[float, Floats]]:
        """The best tilts for a round bowl of this depth, each with its score."""
        sums = (by_y * (phasors * np.exp(-2j * depth * (basis[3] + basis[5])))) @ by_x.T
        sizes = np.abs(sums) - prior - (depth / _PRIOR_RAD) ** 2
        peaks = np.argwhere(sizes == maximum_filter(sizes, 3))
        return [
            (
                sizes[y, x],
                np.r_[np.angle(sums[y, x]) / 2, tilts[0][y], tilts[1][x], depth, 0, depth],
            )
            for y, x in peaks[np.argsort(-sizes[*peaks.T])[:_MOST_STARTS]]
        ]

    def best_from(trials: list[Floats], count: int) -> tuple[Floats, float]:
        climbed = (_climb(one[:count], phase, weights, basis[:count]) for one in trials)
        top, score = max(climbed, key=lambda one: one[1])
        cost = _GAIN_PER_TERM * np.count_nonzero(basis[1:count].any(axis=1))
        return np.pad(top, (0, len(basis) - count)), score - cost

    level = np.eye(len(basis))[0] * np.angle(phasors.sum()) / 2, abs(phasors.sum())
    # Sources far apart fit several tilts about equally well. The prior must choose among the tops.
    plane = best_from([start for _, start in starts(0)], 3)
    bowls = [plane[0]]
    depths = [one for one in _DEPTHS_RAD if abs(one) * _PIXELS_PER_RAD < len(phase)]
    if plane[1] < _GOOD_SHARE * weights.sum() / 4 and depths:
        bowls.append(max((starts(depth)[0] for depth in depths), key=lambda one: one[0])[1])
    return max((level, plane, best_from(bowls, 6)), key=lambda one: one[1])[0]


def _tilts(axis: Floats) -> Floats:
    """Those to try. One of over pi / 2 from pixel to pixel is a gentler one, with other signs."""
    pitch = np.diff(np.unique(axis)).min(initial=np.inf)
    return _TILTS_RAD[np.abs(_TILTS_RAD) <= np.pi / 2 / pitch + 1e-9]


def _climb(start: Floats, phase: Floats, weights: Floats, basis: Floats) -> tuple[Floats, float]:
    """Newton's method. Returns the coefficients and their log-probability."""
    prior = np.r_[1e-9, np.full(len(start) - 1, _PRIOR_RAD**-2)]
    best, best_score, trial = start, -np.inf, start
    for _ in range(_NEWTON_STEPS):
        angle = 2 * (phase - trial @ basis)
        score = weights @ np.cos(angle) / 4 - prior @ trial**2 / 2
        if score < best_score:
            trial = (trial + best) / 2
            continue
        best, best_score = trial, score
        sizes, axes = np.linalg.eigh((basis * weights * np.cos(angle)) @ basis.T + np.diag(prior))
        gradient = basis @ (weights * np.sin(angle)) / 2 - prior * trial
        trial = trial + axes @ (gradient @ axes / np.abs(sizes).clip(_PRIOR_RAD**-2))
    return best, float(best_score)
