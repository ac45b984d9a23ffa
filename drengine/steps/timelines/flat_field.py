"""From a bolometer's counts to the power that it absorbs, in pW, as SCUBA-2 defines that.

A *solution* has a column for each bolometer. Its first row is a number of counts d0, and the others
are the coefficients of a polynomial in (counts - d0). A rejected bolometer's column is NaN.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.polynomial import polyfit, polyval, polyvander
from numpy.typing import NDArray

from drengine.model.arrays import Floats, Mask
from drengine.steps.blocks import Cube
from drengine.steps.simd.compiler import kernel

LEAST_SETTINGS = 7
_ROWS = 5
_HEATER_OHM = 3.0
_AMPERE_PER_SETTING = 24.71e-6 / 65536
_ANCHOR_FRAMES = 30
_CLIP_SIGMA, _CLIPPING_ROUNDS = 3.0, 3
_RESPONSIVITY_A_PER_W = 1e5, 5e8
_ODD_ERROR_RATIO = 10.0
_SAFE_CORRELATION, _SAFE_ERROR_SHARE = 0.9999, 0.02
"""Among bolometers that are all good, some lie any number of sigma below the mean."""


def from_polynomial(planes: Floats) -> Floats:
    """The planes are the power and the counts at a reference point, and then coefficients."""
    solution = np.zeros((_ROWS, planes.shape[1]))
    solution[: len(planes) - 1] = planes[1:]
    solution[1] += planes[0]
    return _only(np.isfinite(solution).all(axis=0) & solution[2:].any(axis=0), solution)


def from_table(counts: Floats, power_pw: Floats, mean_counts: Floats) -> Floats:
    """The line through the two entries that bracket the mean, or else the nearest two."""
    rising = np.sign(counts[1] - counts[0])
    first = (rising * (mean_counts - counts[1:-1]) > 0).sum(axis=0)
    low, high = (np.take_along_axis(counts, (first + n)[np.newaxis], axis=0)[0] for n in (0, 1))
    with np.errstate(all="ignore"):
        slope = np.diff(power_pw)[first] / (high - low)
    solution = _line(low, power_pw[first], slope)
    return _only(np.isfinite(solution).all(axis=0) & (np.abs(rising) == 1), solution)


def from_ramp(
    counts: Cube, heater: Floats, usual_setting: float, ampere_per_count: float
) -> Floats:
    """Fit a fast flat: (frame, bolometer) counts, taken while the heaters step up and down."""
    is_good = np.isfinite(counts).mean(axis=0) > 0.5
    level_frames = _without_drift(counts, is_good.copy(), heater, usual_setting)
    settings = np.unique(heater)
    with np.errstate(all="ignore"):
        moments = [_moments(level_frames(heater == one)) for one in settings]
        means, variances = np.swapaxes(moments, 0, 1)
        is_good &= ~(variances == 0).any(axis=0) & (np.abs(means[-1] - means[0]) >= 1)
        power_pw = 1e12 * _HEATER_OHM * (_AMPERE_PER_SETTING * settings) ** 2
        middle = len(settings) // 2
        x, y = (power_pw - power_pw[middle])[:, np.newaxis], means - means[middle]
        follows = np.gradient(y, axis=0) * (y[-1] - y[0]) > 0
        weights = np.nan_to_num(follows / (variances + variances[middle]), posinf=0)
        offset, slope, slope_error, correlation = _clipped_line(x, np.nan_to_num(y), weights)
        responsivity = 1e12 * ampere_per_count * np.abs(slope)
        is_good &= (np.abs(slope) >= _CLIP_SIGMA * slope_error) & (correlation > 0)
        is_good &= (weights > 0).sum(axis=0) > len(settings) / 2
        is_good &= ~_is_outlier(correlation, slope_error / np.abs(slope), is_good)
        is_good &= (responsivity >= _RESPONSIVITY_A_PER_W[0]) & (
            responsivity <= _RESPONSIVITY_A_PER_W[1]
        )
        return _only(is_good, _line(means[middle], power_pw[middle] - offset / slope, 1 / slope))


def power_at(solution: Floats, counts: Floats) -> Floats:
    return polyval(counts - solution[0], solution[1:], tensor=False)


@kernel
def flatten(cube: Cube, solution: Floats, level_pw: Floats, out: NDArray[np.float32]) -> None:
    """Fill `out` with the power less `level_pw`, which would use up float32's digits."""
    zero, c0, c1, c2, c3 = solution[0], solution[1], solution[2], solution[3], solution[4]
    for frame in range(len(cube)):
        counts, power = cube[frame], out[frame]
        for pixel in range(len(counts)):
            t = counts[pixel] - zero[pixel]
            offset = c0[pixel] - level_pw[pixel]
            power[pixel] = offset + t * (c1[pixel] + t * (c2[pixel] + t * c3[pixel]))


def _line(counts: Floats, power_pw: Floats, slope: Floats) -> Floats:
    solution = np.zeros((_ROWS, len(counts)))
    solution[0], solution[1], solution[2] = counts, power_pw, slope
    return solution


def _only(is_good: Mask | np.bool_, solution: Floats) -> Floats:
    return np.where(is_good, solution, np.nan)


def _moments(samples: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of those that are finite."""
    is_finite = np.isfinite(samples)
    count = is_finite.sum(axis=0)
    mean = samples.sum(axis=0, where=is_finite) / count
    return mean, np.square(samples - mean).sum(axis=0, where=is_finite) / (count - 1)


def _without_drift(
    counts: Cube, is_good: Mask, heater: Floats, usual_setting: float
) -> Callable[[Mask], Floats]:
    """Gives frames less a cubic through those at the usual setting, at the last one's level."""

    def frames(rows: Mask | slice) -> Floats:
        return np.where(is_good, counts[rows].astype(np.float64), 0)

    time, is_usual = np.linspace(-1, 1, len(counts)), heater == usual_setting
    times, levels = [time[is_usual]], [frames(is_usual)]
    for end, rows in (0, slice(_ANCHOR_FRAMES)), (-1, slice(-_ANCHOR_FRAMES, None)):
        if not is_usual[end] and np.ptp(heater[rows]):
            # Nothing else holds the cubic at this end.
            usual = polyfit(heater[rows] - usual_setting, np.nan_to_num(frames(rows)), 1)[:1]
            times.append(time[rows].mean(keepdims=True))
            levels.append(np.where(np.isfinite(frames(rows)).all(axis=0), usual, np.nan))
    level = np.concatenate(levels)
    # Frames in a row fix one value of the drift, however many they are.
    visits = np.count_nonzero(np.diff(is_usual, prepend=False) & is_usual) + len(times) - 1
    terms = polyvander(np.concatenate(times), min(3, max(int(visits) - 1, 0)))
    normal = np.einsum("fi,fj,fb->bij", terms, terms, np.isfinite(level), optimize=True)
    fit = np.linalg.pinv(normal, hermitian=True) @ (np.nan_to_num(level).T @ terms)[..., None]
    powers, coefficients = polyvander(time, terms.shape[1] - 1), fit[..., 0].T
    last = (powers[-2:] @ coefficients)[-1]
    return lambda rows: frames(rows) - powers[rows] @ coefficients + last


def _clipped_line(x: Floats, y: Floats, weights: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Offset, slope, the slope's error, and the correlation of the data with the fit."""
    for _ in range(_CLIPPING_ROUNDS):
        total, used = weights.sum(axis=0), weights > 0
        mean_x, mean_y = ((weights * values).sum(axis=0) / total for values in (x, y))
        dx, dy = x - mean_x, y - mean_y
        xx, xy, yy = ((weights * product).sum(axis=0) for product in (dx * dx, dx * dy, dy * dy))
        squares = np.square(dy - dx * xy / xx)
        limit = _CLIP_SIGMA**2 * squares.sum(axis=0, where=used) / used.sum(axis=0)
        weights = np.where(squares > limit, 0, weights)
    return mean_y - mean_x * xy / xx, xy / xx, xx**-0.5, np.abs(xy) / np.sqrt(xx * yy)


def _is_outlier(correlation: Floats, error_share: Floats, is_good: Mask) -> Mask:
    """Which bolometers follow their line far worse than the others, as after a flux jump."""
    if not is_good.any():
        return ~is_good
    mean, sigma = correlation[is_good].mean(), correlation[is_good].std()
    is_odd = correlation < mean - (0.75 if 1 - mean < 0.5 * sigma else 3) * sigma
    is_odd |= error_share > _ODD_ERROR_RATIO * np.median(error_share[is_good])
    return is_odd & ((correlation < _SAFE_CORRELATION) | (error_share > _SAFE_ERROR_SHARE))
