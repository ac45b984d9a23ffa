"""Fills runs of samples in a timeline from polynomials through the good samples on either side."""

from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import NDArray

from drengine.model.arrays import Floats, Mask

Runs = NDArray[np.int64]
"""A row for each run: its first sample, and the one after its last."""


def runs_of(mask: Mask) -> Runs:
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def samples_of(runs: Runs) -> NDArray[np.int64]:
    lengths = runs[:, 1] - runs[:, 0]
    return np.repeat(runs[:, 1] - lengths.cumsum(), lengths) + np.arange(lengths.sum())


def fill_runs(
    timeline: Floats, runs: Runs, is_bad: Mask, neighbours: int, reach: int, degree: int
) -> Mask:
    """In place. Returns which runs had `neighbours` good samples within `reach` on each side."""
    far = np.full(neighbours, len(timeline) + reach + 1)
    good = np.concatenate((-far, np.flatnonzero(~is_bad), far))
    before, after = np.searchsorted(good, runs.T)[:, :, np.newaxis]
    nodes = good[np.hstack((before + np.arange(-neighbours, 0), after + np.arange(neighbours)))]
    is_filled = (nodes[:, 0] >= runs[:, 0] - reach) & (nodes[:, -1] < runs[:, 1] + reach)
    runs, nodes = runs[is_filled], nodes[is_filled]
    middles, halves = (nodes[:, -1] + nodes[:, 0]) / 2, (nodes[:, -1] - nodes[:, 0]) / 2

    basis = chebvander((nodes.T - middles) / halves, degree).transpose(1, 2, 0)
    terms = np.linalg.solve(basis @ basis.mT, basis @ timeline[nodes, np.newaxis])[..., 0]
    samples, owners = samples_of(runs), np.repeat(np.arange(len(runs)), runs[:, 1] - runs[:, 0])
    wanted = chebvander((samples - middles[owners]) / halves[owners], degree)
    timeline[samples] = (wanted * terms[owners]).sum(axis=1)
    return is_filled


def bridge(values: NDArray[Any], is_missing: Mask) -> None:
    """In place, by straight lines. With nothing to go by, all become zero."""
    if is_missing.any():
        known, missing = np.flatnonzero(~is_missing), np.flatnonzero(is_missing)
        values[missing] = np.interp(missing, known, values[known]) if len(known) else 0


def bridged(values: NDArray[Any]) -> NDArray[Any]:
    """(row, pixel) values in double precision, with lines across those that are not finite."""
    result = values.astype(np.result_type(values, np.float64))
    for pixel in np.flatnonzero(~np.isfinite(result).all(axis=0)):
        bridge(result[:, pixel], ~np.isfinite(result[:, pixel]))
    return result
