"""Puts spectra that were taken here and there on the sky onto a grid of pixels."""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from drengine.model.arrays import Floats

_WIDTH_STEP = 0.01
"""Channels whose beams agree to this share one set of weights."""
_BALANCING_TURNS = 40
_REACH_BEAMS, _KERNEL_BEAMS = 2.0, 3.0
_BYTES_PER_OVERLAP, _BYTES_PER_PAIR, _COUNTED_SAMPLES = 80, 96, 500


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
    values, samples = np.nan_to_num(spectra.values), np.arange(len(pixel_of))
    member = scipy.sparse.csr_array(
        (1.0 + 0 * samples, (samples, pixel_of)), (len(samples), pixels)
    )
    coverage = counts @ member
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = (counts * values) @ member / coverage
        variance = np.where(counts > 0, spectra.variance * counts**2, 0) @ member / coverage**2
    return Cube(mean, variance, coverage)


class Convolution:
    """Weights by a Gaussian as wide as each channel's beam. Places and pixels are (point, 2).

    A pixel with no sample within one full width at half maximum is left blank.
    """

    def __init__(self, places: Floats, counts: Floats, pixels: Floats, beam_widths: Floats) -> None:
        self.groups = width_groups(beam_widths, _WIDTH_STEP)
        reach, self._shape = _KERNEL_BEAMS * beam_widths.max(), (len(places), len(pixels))
        self._shares = _shares_of_sky(places, counts, float(np.median(beam_widths)))
        self._pairs = scipy.spatial.KDTree(places).sparse_distance_matrix(
            scipy.spatial.KDTree(pixels), reach, output_type="ndarray"
        )

    def __call__(self, spectra: Spectra, width: float) -> Cube:
        """For channels of one of the `groups`."""
        pairs = self._pairs

        def matrix(values: NDArray[np.generic]) -> scipy.sparse.csr_array:
            return scipy.sparse.csr_array((values, (pairs["i"], pairs["j"])), self._shape)

        kernel = gaussian(pairs["v"] / width)
        weights = matrix(self._shares[pairs["i"]] * kernel)
        is_good = np.isfinite(spectra.values).astype(np.float64)
        coverage = (is_good * spectra.counts) @ matrix(kernel)
        total = np.where(is_good @ matrix(pairs["v"] <= width) > 0, is_good @ weights, np.nan)
        values = np.nan_to_num(spectra.values) @ weights / total
        variance = np.where(is_good > 0, spectra.variance, 0) @ weights.power(2) / total**2
        return Cube(values, variance, coverage)


def convolution_bytes(places: Floats, pixels: int, beam_widths: Floats) -> int:
    """A bound on the memory of a `Convolution`, apart from its spectra and its result."""
    some = places[:: len(places) // _COUNTED_SAMPLES + 1]
    reach = _REACH_BEAMS * float(np.median(beam_widths))
    neighbours = (
        scipy.spatial.KDTree(places).query_ball_point(some, reach, return_length=True).mean()
    )
    pixels_near = min(np.pi * (_KERNEL_BEAMS * beam_widths.max() + 1) ** 2, pixels)
    per_sample = max(_BYTES_PER_OVERLAP * neighbours, _BYTES_PER_PAIR * pixels_near)
    return round(len(places) * per_sample) + _BYTES_PER_PAIR * pixels


def width_groups(widths: Floats, step: float) -> list[tuple[NDArray[np.int64], float]]:
    """The channels whose beams agree to this share, and their beam."""
    steps = np.rint(np.log(widths) / step)
    groups = [np.flatnonzero(steps == one) for one in np.unique(steps)]
    return [(channels, float(widths[channels].mean())) for channels in groups]


def gaussian(distances_beams: Floats) -> Floats:
    return np.exp2(-4 * distances_beams**2)


def _shares_of_sky(places: Floats, counts: Floats, beam_width: float) -> Floats:
    """Crowded samples would drag a source their way, so they weigh less: Pipe and Menon, 1999."""
    tree = scipy.spatial.KDTree(places / beam_width)
    overlaps = tree.sparse_distance_matrix(tree, _REACH_BEAMS, output_type="coo_matrix").tocsr()
    overlaps.data = gaussian(overlaps.data)
    shares = counts.copy()
    for _ in range(_BALANCING_TURNS):
        shares /= overlaps @ shares
    return shares
