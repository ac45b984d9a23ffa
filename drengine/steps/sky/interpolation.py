"""Gaussian-process interpolation of spectra onto a grid, with the beam as the covariance.

A weighted mean of nearby samples is pulled about by any that are missing. This instead finds the
sky, made of beams, that explains the samples. It works tile by tile, so its cost is linear.
A level background and any clear point sources are fitted outright (universal kriging), so those
come out whole even where the samples are sparse.
"""

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from drengine.model.arrays import Floats
from drengine.runtime.threads import for_each
from drengine.steps.sky.point_source import point_sources
from drengine.steps.sky.projection import Cube, Spectra, width_groups

_NOISE_OVER_SKY = 0.005
"""The variance of a usual sample, over the sky's. It is fixed, so that the weights do not depend on
the data, and a faint source is not shrunk towards zero."""
_TILE_BEAMS, _MARGIN_BEAMS, _CELL_BEAMS = 2.0, 1.75, 0.1
_LEAST_RESPONSE, _SKY_OVER_SOURCE = 0.6, 0.01
_WIDE_POWER = 100.0
_WIDTH_STEP, _WIDEST_WEIGHT = 0.03, 30.0
_VALUES_AT_ONCE = 1 << 15
JUDGED_CHANNELS = 200


class Interpolation:
    """`places` are (sample, 2) rows and columns, and `widths` each channel's beam, in pixels.

    `coverage` is the share of a faint point source that a pixel shows. Below 0.6 it is blank.
    """

    def __init__(
        self,
        places: Floats,
        variances: Floats,
        shape: tuple[int, int],
        widths: Floats,
        threads: int | None = 1,
    ) -> None:
        """One weight serves all of a sample's channels, and comes from its `usual_variances`.

        Samples that all but coincide become one, which bounds the cost of a deep map.
        """
        self._shape, self._threads = shape, threads
        weights = (np.median(variances) / variances).clip(max=_WIDEST_WEIGHT)
        cell = _CELL_BEAMS * widths.min()
        cells = np.unique(np.floor(places / cell), axis=0, return_inverse=True)[1].ravel()
        self._members = scipy.sparse.csr_array((weights, (np.arange(len(cells)), cells)))
        totals = self._members.sum(axis=0)
        self._places = self._members.T @ places / totals[:, np.newaxis]
        self._noise, self._tree = _NOISE_OVER_SKY / totals, scipy.spatial.KDTree(self._places)

    def __call__(self, spectra: Spectra, width: float) -> Cube:
        """For all the channels of one of the `beam_groups`."""
        shape, places, noise, tree = self._shape, self._places, self._noise, self._tree
        channels = np.arange(len(spectra.values))
        size = len(channels), shape[0] * shape[1]
        cube = Cube(
            np.full(size, np.nan, np.float32), np.full(size, np.nan), np.zeros(size, np.float32)
        )
        cells = _merged(spectra, self._members)
        is_good, side = np.isfinite(cells.values), _tile_side(width)
        sources = point_sources(places, cells.values[channels], cells.variance[channels], width)

        def fill_tile(corner: NDArray[np.int64]) -> None:
            stops = np.minimum(corner + side, shape)
            pixels = np.mgrid[corner[0] : stops[0], corner[1] : stops[1]].reshape(2, -1).T
            reach = (side - 1) / 2 + _MARGIN_BEAMS * width
            near = np.array(tree.query_ball_point(corner + (side - 1) / 2, reach, np.inf), np.int64)
            is_near = np.abs(sources - corner - (side - 1) / 2).max(axis=1) < reach - width / 2
            for rows, used in _patterns(is_good, channels, near):
                weights, response = _weights(
                    places[used] / width, pixels / width, sources[is_near] / width, noise[used]
                )
                weights[:, response < _LEAST_RESPONSE] = np.nan
                target, source = np.ix_(rows, pixels @ [shape[1], 1]), np.ix_(rows, used)
                cube.values[target] = cells.values[source] @ weights
                cube.variance[target] = cells.variance[source] @ np.square(weights)
                cube.coverage[target] = response

        for_each(_tiles_near(places, side, shape), fill_tile, self._threads)
        return cube


def beam_groups(widths: Floats) -> list[tuple[NDArray[np.int64], float]]:
    """The channels that share their weights, and their beam."""
    return width_groups(widths, _WIDTH_STEP)


def interpolation_bytes(places: Floats, shape: tuple[int, int], widths: Floats) -> int:
    """A bound on the memory of the fullest tile."""
    cell, width = _CELL_BEAMS * widths.min(), widths.max()
    cells, side = cell * (np.unique(np.floor(places / cell), axis=0) + 0.5), _tile_side(width)
    middles = _tiles_near(cells, max(side // 2, 1), shape)
    reach = (side - 1) / 2 + _MARGIN_BEAMS * width + cell
    near = int(
        scipy.spatial.KDTree(cells)
        .query_ball_point(middles, reach, np.inf, return_length=True)
        .max()
    )
    return 11 * near**2 + 64 * near * min(side**2, shape[0] * shape[1])


def _tile_side(width: float) -> int:
    return max(round(_TILE_BEAMS * width), 1)


def _weights(
    places: Floats, pixels: Floats, sources: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """(sample, pixel), which are exact for a level sky and for the sources; and the response."""
    covariance = np.empty((len(places), len(places)))
    step = _VALUES_AT_ONCE // len(places) + 1
    for first in range(0, len(places), step):  # The factor needs only one triangle.
        rows, stop = places[first : first + step], first + step
        covariance[first:stop, :stop] = _covariance(rows, places[:stop])[0]
    covariance[np.diag_indices(len(places))] += noise
    seen, wanted = (
        np.column_stack((np.ones(len(one)), _covariance(one, sources)[1]))
        for one in (places, pixels)
    )
    # LAPACK takes the transpose without a copy.
    factor = scipy.linalg.cho_factor(covariance.T, overwrite_a=True, check_finite=False)
    shared, beams = _covariance(places, pixels)
    weights, terms = (
        scipy.linalg.cho_solve(factor, one, check_finite=False) for one in (shared, seen)
    )
    overlaps = seen.T @ terms + np.diag(np.r_[0, np.full(len(sources), _SKY_OVER_SOURCE)])
    response = (weights * beams).sum(axis=0)
    return weights + terms @ np.linalg.solve(overlaps, wanted.T - seen.T @ weights), response


def _covariance(places_beams: Floats, others_beams: Floats) -> tuple[Floats, Floats]:
    """Of the sky, and of a beam alone. The sky has some emission four beams wide too, whose slopes
    then run on across gaps and up to the edge."""
    squares = scipy.spatial.distance.cdist(places_beams, others_beams, "sqeuclidean")
    wide = np.exp2(squares * (-4 / 16))
    beam = np.square(wide)
    for _ in range(3):
        np.square(beam, out=beam)
    return beam + _WIDE_POWER * wide, beam


def _merged(spectra: Spectra, members: "scipy.sparse.csr_array") -> Spectra:
    is_good = np.isfinite(spectra.values)
    shares = is_good @ members
    shares[shares == 0] = np.nan
    values = np.where(is_good, spectra.values, 0) @ members / shares
    variance = np.where(is_good, spectra.variance, 0) @ members.power(2) / np.square(shares)
    return Spectra(values, variance, members.sum(axis=0))


def judged_channels(count: int) -> NDArray[np.int64]:
    """Those that are enough for `usual_variances`."""
    return np.arange(0, count, count // JUDGED_CHANNELS + 1)


def usual_variances(variance: Floats, counts: Floats) -> Floats:
    """Each sample's, against the others' in the same channels. With none, by its count of scans."""
    is_known = variance > 0
    logs = np.where(is_known, variance, 1)
    np.log(logs, out=logs)
    logs -= logs.sum(axis=1, keepdims=True) / is_known.sum(axis=1, keepdims=True).clip(1)
    means = logs.sum(axis=0, where=is_known) / is_known.sum(axis=0).clip(1)
    return np.where(is_known.any(axis=0), np.exp(means), np.median(counts) / counts)


def _tiles_near(places: Floats, side: int, shape: tuple[int, int]) -> NDArray[np.int64]:
    """The first rows and columns of those that hold a sample, or adjoin one that does."""
    held = np.unique(np.floor(places / side).astype(np.int64), axis=0)
    steps = np.mgrid[-1:2, -1:2].reshape(2, -1).T
    corners = side * np.unique((held[:, np.newaxis] + steps).reshape(-1, 2), axis=0)
    return corners[((corners >= 0) & (corners < shape)).all(axis=1)]


def _patterns(
    is_good: NDArray[np.bool_], channels: NDArray[np.int64], near: NDArray[np.int64]
) -> list[tuple[NDArray[np.int64], NDArray[np.int64]]]:
    """Sets of channels, each with the samples that have values in all of them."""
    groups: dict[bytes, list[int]] = {}
    for channel, row in zip(channels, is_good[np.ix_(channels, near)], strict=True):
        if row.any():
            groups.setdefault(row.tobytes(), []).append(channel)
    return [(np.array(rows), near[np.frombuffer(key, np.bool_)]) for key, rows in groups.items()]
