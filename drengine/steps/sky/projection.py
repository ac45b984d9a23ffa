"""Puts spectra that were taken here and there on the sky onto a grid of pixels."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from drengine.model.arrays import Floats

_WIDTH_STEP = 0.01
"""Channels whose beams agree to this share one set of weights."""
_BALANCING_TURNS = 40
_REACH_BEAMS = 2.0


class Spectra(NamedTuple):
    """(channel, sample) means of `counts` scans each, or NaN, and their variance."""

    values: Floats
    variance: Floats
    counts: Floats


class Cube(NamedTuple):
    """Each is (channel, pixel)."""

    values: Floats
    variance: Floats
    coverage: Floats


def naive(spectra: Spectra, pixel_of: NDArray[np.int64], pixels: int) -> Cube:
    """The mean and standard error of the scans in each pixel: Fulton et al.'s 47 to 50."""
    counts = np.isfinite(spectra.values) * spectra.counts
    values = np.nan_to_num(spectra.values)
    member = np.equal.outer(pixel_of, np.arange(pixels)).astype(np.float64)
    coverage = counts @ member
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = (counts * values) @ member / coverage
        between = counts * (values - np.nan_to_num(mean)[:, pixel_of]) ** 2
        within = np.nan_to_num(spectra.variance) * counts * (counts - 1)
        variance = (between + within) @ member / (coverage * (coverage - 1))
    return Cube(mean, np.where(coverage > 1, variance, np.nan), coverage)


def convolved(spectra: Spectra, places: Floats, pixels: Floats, beam_widths: Floats) -> Cube:
    """Weighted by a Gaussian as wide as each channel's beam. Places and pixels are (point, 2).

    A pixel with no sample within one full width at half maximum is left blank.
    """
    cube = Cube(*np.empty((3, len(beam_widths), len(pixels))))
    steps, distances = np.rint(np.log(beam_widths) / _WIDTH_STEP), cdist(places, pixels)
    shares = _shares_of_sky(places, spectra.counts, float(np.median(beam_widths)))
    for step in np.unique(steps):
        channels, width = steps == step, np.exp(step * _WIDTH_STEP)
        kernel = _gaussian(distances / width)
        weights = shares[:, np.newaxis] * kernel
        is_good = np.isfinite(spectra.values[channels]).astype(np.float64)
        cube.coverage[channels] = (is_good * spectra.counts) @ kernel
        total = np.where(is_good @ (distances <= width) > 0, is_good @ weights, np.nan)
        cube.values[channels] = np.nan_to_num(spectra.values[channels]) @ weights / total
        variance = np.where(is_good > 0, spectra.variance[channels], 0)
        cube.variance[channels] = variance @ weights**2 / total**2
    return cube


def _gaussian(distances_beams: Floats) -> Floats:
    return np.exp2(-4 * distances_beams**2)


def _shares_of_sky(places: Floats, counts: Floats, beam_width: float) -> Floats:
    """Crowded samples would drag a source their way, so they weigh less: Pipe and Menon, 1999."""
    tree = KDTree(places / beam_width)
    overlaps = tree.sparse_distance_matrix(tree, _REACH_BEAMS, output_type="coo_matrix").tocsr()
    overlaps.data = _gaussian(overlaps.data)
    shares = counts.copy()
    for _ in range(_BALANCING_TURNS):
        shares /= overlaps @ shares
    return shares
