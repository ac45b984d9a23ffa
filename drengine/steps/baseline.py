"""Removes each pixel's offset and drift, as a least-squares spline."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky_banded

from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.functions import zero_block
from drengine.steps.simd.lanes import Block, load, store

_ORDER = 4
_PERIODS_PER_KNOT = 6
"""Knots this many fringes apart take less than 1e-8 of a fringe with them."""


class Baseline:
    """The baseline of scans sampled at rising `opd_cm`, whose burst is at zero.

    Given the lowest wavenumber that carries signal, it follows any drift far below that. Otherwise
    it is a straight line, fitted with weights that vanish at the burst and at the ends, so that
    neither the burst nor a cut-off fringe tilts it.
    """

    def __init__(self, opd_cm: NDArray[np.float64], lowest_wavenumber: float = 0.0) -> None:
        span_cm = opd_cm[-1] - opd_cm[0]
        self.pieces = int(span_cm * lowest_wavenumber / _PERIODS_PER_KNOT)
        along = (opd_cm - opd_cm[0]) / span_cm
        weights = np.gradient(along)
        if self.pieces:
            self._first, basis = _cubic_basis(along, self.pieces)
        else:
            self._first = np.zeros(len(along), np.int64)
            basis = np.column_stack((1 - along, along, 0 * along, 0 * along))
            side_cm = np.where(opd_cm < 0, min(opd_cm[0], -1e-30), max(opd_cm[-1], 1e-30))
            weights *= (np.sin(np.pi * opd_cm / side_cm) * side_cm / span_cm) ** 2
        gram = _banded_gram(self._first, basis, weights, max(self.pieces, 1) + _ORDER - 1)
        # Keeps a basis function that no sample touches from making the system singular.
        gram[0] += 1e-12 * gram[0].max()
        self._factor = np.ascontiguousarray(cholesky_banded(gram, lower=True), np.float32)
        self._basis = basis.astype(np.float32)
        self._weights = weights.astype(np.float32)

    def subtract_from_block(self, block: Block) -> None:
        _subtract(block, self._first, self._basis, self._weights, self._factor)


def _cubic_basis(
    along: NDArray[np.float64], pieces: int
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """The first of the four uniform B-splines that cover each sample, and their values."""
    first = np.minimum(along * pieces, pieces - 1).astype(np.int64)
    t = along * pieces - first
    s = 1 - t
    return first, np.column_stack(
        (s * s * s, 4 - 3 * t * t * (1 + s), 4 - 3 * s * s * (1 + t), t * t * t)
    ) / 6


@kernel
def _banded_gram(
    first: NDArray[np.int64], basis: NDArray[np.float64], weights: NDArray[np.float64], size: int
) -> NDArray[np.float64]:
    gram = np.zeros((_ORDER, size))
    for row in range(len(first)):
        for i in range(_ORDER):
            for j in range(i, _ORDER):
                gram[j - i, first[row] + i] += weights[row] * basis[row, i] * basis[row, j]
    return gram


@kernel
def _subtract(
    block: Block,
    first: NDArray[np.int64],
    basis: NDArray[np.float32],
    weights: NDArray[np.float32],
    factor: NDArray[np.float32],
) -> None:
    size = factor.shape[1]
    terms = zero_block(size)
    for row in range(len(block)):
        weighted = weights[row] * load(block, row)
        for i in range(_ORDER):
            store(terms, first[row] + i, load(terms, first[row] + i) + basis[row, i] * weighted)
    for term in range(size):
        value = load(terms, term)
        for back in range(1, min(_ORDER, term + 1)):
            value -= factor[back, term - back] * load(terms, term - back)
        store(terms, term, value / factor[0, term])
    for term in range(size - 1, -1, -1):
        value = load(terms, term)
        for ahead in range(1, min(_ORDER, size - term)):
            value -= factor[ahead, term] * load(terms, term + ahead)
        store(terms, term, value / factor[0, term])
    for row in range(len(block)):
        value = load(block, row)
        for i in range(_ORDER):
            value -= basis[row, i] * load(terms, first[row] + i)
        store(block, row, value)
