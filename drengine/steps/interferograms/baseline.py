"""Removes each pixel's offset and drift, as a least-squares spline."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky_banded

from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.functions import zero_block
from drengine.steps.simd.lanes import Block, Blocks, load, splat, store

_ORDER = 4
_PERIODS_PER_KNOT = 6
"""Knots this many fringes apart take less than 1e-8 of a fringe with them."""


class BaselinePlan(NamedTuple):
    edges: NDArray[np.uint64]
    """The first row of each piece of the spline, then the number of rows."""
    basis: NDArray[np.float32]
    weights: NDArray[np.float32]
    factor: NDArray[np.float32]


def plan_baseline(opd_cm: NDArray[np.float64], lowest_wavenumber: float = 0.0) -> BaselinePlan:
    """For scans sampled at rising `opd_cm`, whose burst is at zero.

    Given the lowest wavenumber that carries signal, the baseline follows any drift far below that.
    Otherwise it is a straight line, fitted with weights that vanish at the burst and at the ends,
    so that neither the burst nor a cut-off fringe tilts it.
    """
    span_cm = opd_cm[-1] - opd_cm[0]
    pieces = int(span_cm * lowest_wavenumber / _PERIODS_PER_KNOT)
    along = (opd_cm - opd_cm[0]) / span_cm
    weights = np.gradient(along)
    if pieces:
        first, basis = _cubic_basis(along, pieces)
    else:
        pieces, first = 1, np.zeros(len(along), np.int64)
        basis = np.column_stack((1 - along, along, 0 * along, 0 * along))
        side_cm = np.where(opd_cm < 0, min(opd_cm[0], -1e-30), max(opd_cm[-1], 1e-30))
        weights *= (np.sin(np.pi * opd_cm / side_cm) * side_cm / span_cm) ** 2
    gram = _banded_gram(first, basis, weights, pieces + _ORDER - 1)
    # Keeps a basis function that no sample touches from making the system singular.
    gram[0] += 1e-12 * gram[0].max()
    return BaselinePlan(
        np.searchsorted(first, np.arange(pieces + 1)).astype(np.uint64),
        basis.astype(np.float32),
        weights.astype(np.float32),
        np.ascontiguousarray(cholesky_banded(gram, lower=True), np.float32),
    )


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
def subtract_baselines(blocks: Blocks, plan: BaselinePlan) -> None:
    for index in range(len(blocks)):
        subtract_baseline(blocks[index], plan)


@kernel
def subtract_baseline(block: Block, plan: BaselinePlan) -> None:
    edges, basis, weights = plan.edges, plan.basis, plan.weights
    terms = zero_block(plan.factor.shape[1])
    for piece in range(len(edges) - 1):
        a = b = c = d = splat(0)
        for row in range(edges[piece], edges[piece + 1]):
            value = weights[row] * load(block, row)
            a, b = a + basis[row, 0] * value, b + basis[row, 1] * value
            c, d = c + basis[row, 2] * value, d + basis[row, 3] * value
        for term, total in enumerate((a, b, c, d), piece):
            store(terms, term, load(terms, term) + total)
    _solve_banded(plan.factor, terms)
    for piece in range(len(edges) - 1):
        a, b = load(terms, piece), load(terms, piece + 1)
        c, d = load(terms, piece + 2), load(terms, piece + 3)
        for row in range(edges[piece], edges[piece + 1]):
            baseline = basis[row, 0] * a + basis[row, 1] * b + basis[row, 2] * c + basis[row, 3] * d
            store(block, row, load(block, row) - baseline)


@kernel
def _solve_banded(factor: NDArray[np.float32], terms: Block) -> None:
    """Forward and back substitution with a lower Cholesky factor, in place."""
    for term in range(len(terms)):
        value = load(terms, term)
        for back in range(1, min(_ORDER, term + 1)):
            value -= factor[back, term - back] * load(terms, term - back)
        store(terms, term, value / factor[0, term])
    for term in range(len(terms) - 1, -1, -1):
        value = load(terms, term)
        for ahead in range(1, min(_ORDER, len(terms) - term)):
            value -= factor[ahead, term] * load(terms, term + ahead)
        store(terms, term, value / factor[0, term])
