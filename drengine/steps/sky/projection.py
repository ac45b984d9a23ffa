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
    """The mean of the scans in each pixel, and its variance from that of the samples."""
    counts = np.isfinite(spectra.values) * spectra.counts
    values = np.nan_to_num(spectra.values)
    member = np.equal.outer(pixel_of, np.arange(pixels)).astype(np.float64)
    coverage = counts @ member
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = (counts * values) @ member / coverage
        variance = np.where(counts > 0, spectra.variance * counts**2, 0)
        is_unknown = np.isnan(variance) @ member > 0
        variance = np.nan_to_num(variance) @ member / coverage**2
    return Cube(mean, np.where(is_unknown, np.nan, variance), coverage)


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
