"""Finds point sources among spectra scattered over the sky, and measures them and the beam."""

from typing import NamedTuple

import numpy as np
import scipy

from drengine.model.arrays import Floats
from drengine.steps.sky.projection import gaussian

_SEARCH_BEAMS, FIELD_BEAMS = 2.5, 5.0
_CLEAR_SIGMA, _NEAR_BEAMS, _LEAST_SAMPLES, _MISFIT_SHARE = 6.0, 1.4, 6, 0.03


class Samples(NamedTuple):
    """One subarray's. `places` are (sample, 2) in arcsec, and the others (channel, sample)."""

    places: Floats
    values: Floats
    variance: Floats

    def near(self, reach_arcsec: float) -> "Samples":
        used = np.hypot(*self.places.T) < reach_arcsec
        return Samples(self.places[used], self.values[:, used], self.variance[:, used])

    def heights(self, centre: Floats, width: float) -> tuple[Floats, Floats, Floats]:
        """Of a beam on a level background: in each channel, its variance, and the misses."""
        is_good = np.isfinite(self.values) & (self.variance > 0)
        weights = is_good / np.where(is_good, self.variance, 1)
        values, beam = (
            np.where(is_good, self.values, 0),
            gaussian(scipy.spatial.distance.cdist(self.places, [centre]) / width),
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            totals = weights.sum(axis=1, keepdims=True)
            shape = beam[:, 0] - weights @ beam / totals
            values = values - (weights * values).sum(axis=1, keepdims=True) / totals
            variance = 1 / (weights * shape**2).sum(axis=1)
            heights = (weights * shape * values).sum(axis=1) * variance
            return heights, variance, np.sqrt(weights) * (values - heights[:, np.newaxis] * shape)


class Beam(NamedTuple):
    centre: Floats
    width: float
    significances: Floats
    """For each subarray: the height over its error, with its sign."""
    scale_error: float
    """The relative error that the beam's own leaves in every height."""


def find_source(means: list[Samples], usual_width: float) -> Beam | None:
    """The brightest source near the origin, in maps of one channel. None if none has a sample."""
    starts = np.concatenate([one.near(_SEARCH_BEAMS * usual_width).places for one in means])
    if not len(starts) or min(len(one.places) for one in means) < _LEAST_SAMPLES:
        return None

    def misses(values: Floats) -> Floats:
        width = usual_width * np.exp(values[2])
        found = [one.heights(values[:2], width)[2][0] for one in means]
        return np.r_[np.nan_to_num(np.concatenate(found)), values[2]]

    starts = np.unique(np.rint(4 * starts / usual_width), axis=0) * usual_width / 4
    start = min((np.r_[one, 0] for one in starts), key=lambda one: np.square(misses(one)).sum())
    reach = np.array([usual_width, usual_width, 1])
    fit = scipy.optimize.least_squares(
        misses, start, bounds=(start - reach, start + reach), x_scale=reach
    )
    width = usual_width * float(np.exp(fit.x[2]))
    excess = max(2 * fit.cost / max(len(fit.fun) - 3 - 2 * len(means), 1), 1)
    found = [one.heights(fit.x[:2], width) for one in means]
    significances = np.array([height[0] / np.sqrt(excess * own[0]) for height, own, _ in found])
    # A beam that is taken to be 1% too wide makes every height 1% too low.
    error = np.sqrt(excess * np.linalg.pinv(fit.jac.T @ fit.jac)[2, 2])
    return Beam(fit.x[:2], width, np.nan_to_num(significances), float(error))


def point_sources(places: Floats, values: Floats, variance: Floats, width: float) -> Floats:
    """(source, 2): where a beam, and nothing else, explains a peak in the mean of the channels."""
    is_good = np.isfinite(values) & (variance > 0)
    rows = is_good.sum(axis=1) >= 0.9 * is_good.sum(axis=1).max()
    used = is_good[rows].all(axis=0)
    if used.sum() < _LEAST_SAMPLES:
        return np.empty((0, 2))
    weights = 1 / np.median(variance[rows][:, used], axis=1)
    means, places = weights @ values[rows][:, used], places[used]
    variances, tree = np.square(weights) @ variance[rows][:, used], scipy.spatial.KDTree(places)
    # Channels may share their noise. Most of a map is smooth, so neighbours tell how much.
    other = tree.query(places, 2)[1][:, 1]
    variances *= max(
        np.median((means - means[other]) ** 2 / (variances + variances[other])) / 0.455, 1
    )
    sizes, found = np.abs(means - np.median(means)), []
    for peak in np.flatnonzero(sizes > (_CLEAR_SIGMA - 2) * np.sqrt(variances)):
        near = tree.query_ball_point(places[peak], _NEAR_BEAMS * width)
        is_highest = sizes[peak] >= sizes[tree.query_ball_point(places[peak], width)].max()
        if is_highest and len(near) >= _LEAST_SAMPLES:
            own = Samples(places[near] - places[peak], means[None, near], variances[None, near])
            found += [places[peak] + one for one in _as_point(own, width)]
    return np.reshape(found, (-1, 2))


def _as_point(samples: Samples, width: float) -> list[Floats]:
    fit = scipy.optimize.least_squares(
        lambda centre: samples.heights(centre, width)[2][0], np.zeros(2), bounds=(-width, width)
    )
    [height], [variance], _ = samples.heights(fit.x, width)
    explained, freedom = height**2 / variance, len(fit.fun) - 4
    is_point = 2 * fit.cost < freedom + 4 * np.sqrt(2 * freedom) + _MISFIT_SHARE * explained
    return [fit.x] if is_point and explained > _CLEAR_SIGMA**2 else []
