"""Weighted polynomial fits in which every lane has its own weights."""

from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.functions import TINY, copy_block, zero_block
from drengine.steps.simd.lanes import Block, Lanes, load, maximum, minimum, splat, store, where

_SIGNIFICANT_BEND, _SIGNIFICANT_SLOPE = 4.0, 20.0
"""The squares of weighted residuals that a term must explain, in units of the noise."""
_LEAST_NEW_FRACTION = 1e-5


@kernel
def polynomial_at(coefficients: Block, x: Lanes) -> Lanes:
    """Evaluate coefficients that are given in rising powers."""
    value = splat(0)
    for order in range(len(coefficients) - 1, -1, -1):
        value = value * x + load(coefficients, order)
    return value


@kernel
def fit_polynomial(
    x: Block, y: Block, weights: Block, degree: int, noise: Lanes, doubts_slope: Lanes
) -> Block:
    """Least-squares coefficients in rising powers of `x`, which should be of order one.

    Forsythe's orthogonal polynomials need no matrix, so float32 is enough. `noise / weight` is the
    variance of a point: bends that it could explain are left out, as they extrapolate wildly. So
    is a slope that `doubts_slope` times the noise could explain.
    """
    fit, residual = zero_block(degree + 1), copy_block(y)
    # The last two orthogonal polynomials: their values at `x`, and their coefficients.
    values, old_values = zero_block(len(x)), zero_block(len(x))
    terms, old_terms = zero_block(degree + 2), zero_block(degree + 2)
    for row in range(len(x)):
        store(values, row, 1)
    store(terms, 0, 1)
    old_norm, determined = splat(0), splat(1)
    for order in range(degree + 1):
        norm = overlap = moment = splat(0)
        for row in range(len(x)):
            weighted = load(weights, row) * load(values, row)
            norm += weighted * load(values, row)
            overlap += weighted * load(residual, row)
            moment += weighted * load(values, row) * load(x, row)
        determined = determined * (norm > _LEAST_NEW_FRACTION * old_norm)
        amount = where(determined, overlap / norm, 0)
        if order:
            least = doubts_slope * _SIGNIFICANT_SLOPE
            if order > 1:  # A line that hardly shows a slope shows a bend still less.
                least = _SIGNIFICANT_BEND * maximum(3 * doubts_slope - 2, 1)
            doubt = minimum(least * noise / maximum(amount * overlap, TINY), 1)
            amount = amount * (1 - doubt * doubt)
        shift = where(determined, moment / norm, 0)
        shrink = where(determined * (old_norm > 0), norm / old_norm, 0)
        for row in range(len(x)):
            value = load(values, row)
            store(residual, row, load(residual, row) - amount * value)
            store(old_values, row, (load(x, row) - shift) * value - shrink * load(old_values, row))
        lower = splat(0)
        for power in range(order + 2):
            term = load(terms, power)
            if power <= order:
                store(fit, power, load(fit, power) + amount * term)
            store(old_terms, power, lower - shift * term - shrink * load(old_terms, power))
            lower = term
        values, old_values, terms, old_terms, old_norm = old_values, values, old_terms, terms, norm
    return fit


@kernel
def substituted(coefficients: Block, scale: Lanes, shift: Lanes) -> Block:
    """The coefficients of p(scale x + shift), from those of p(x)."""
    result = zero_block(len(coefficients))
    for order in range(len(coefficients) - 1, -1, -1):
        lower = splat(0)
        for power in range(len(result)):
            term = load(result, power)
            store(result, power, shift * term + scale * lower)
            lower = term
        store(result, 0, load(result, 0) + load(coefficients, order))
    return result
