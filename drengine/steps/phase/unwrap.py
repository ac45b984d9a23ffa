"""Follows a phase from channel to channel, so that a polynomial can be fitted to it."""

import math

from drengine.steps.phase.polynomial import fit_polynomial, polynomial_at
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.functions import empty_block, largest_size, wrap, zero_block
from drengine.steps.simd.lanes import (
    Block,
    Lanes,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    where,
)

_UNWRAP_POWER_FRACTION = 0.01


@kernel
def integrated_slope(
    x: Block, phase: Block, weights: Block, line: Block, degree: int, noise: Lanes
) -> Block:
    """A phase curve, up to a constant, from a fit to steps between neighbouring channels."""
    steps, step_weights = zero_block(len(x)), zero_block(len(x))
    for row in range(1, len(x)):
        step = load(phase, row) - load(phase, row - 1) - (load(line, row) - load(line, row - 1))
        store(steps, row, wrap(step, 2 * math.pi))
        store(step_weights, row, minimum(load(weights, row), load(weights, row - 1)))
    slope = fit_polynomial(x, steps, step_weights, max(degree - 1, 0), noise, splat(0))
    curve, bend = empty_block(len(x)), splat(0)
    started = splat(0)
    for row in range(len(x)):
        bend += where(started, polynomial_at(slope, load(x, row)), 0)
        started = maximum(started, load(weights, row) > 0)
        store(curve, row, load(line, row) + bend)
    return curve


@kernel
def fit_unwrapped(
    x: Block,
    phase: Block,
    weights: Block,
    guide: Block,
    period: float,
    degree: int,
    noise: Lanes,
    doubts_slope: Lanes,
) -> tuple[Block, Lanes, Lanes]:
    """Fit `phase`, known modulo `period`, after following it along `guide`.

    Also return its RMS, and the share of the weight that has the opposite sign.
    """
    unwrapped, strong = empty_block(len(x)), empty_block(len(x))
    # Only strong channels lead: one slip among weak ones would shift all that follow.
    least, offset = _UNWRAP_POWER_FRACTION * largest_size(weights), splat(0)
    for row in range(len(x)):
        leads = load(weights, row) >= least
        offset += where(leads, wrap(load(phase, row) - load(guide, row) - offset, period), 0)
        store(unwrapped, row, load(guide, row) + offset)
        store(strong, row, leads * load(weights, row))
    coefficients = fit_polynomial(x, unwrapped, strong, degree, noise, doubts_slope)
    for row in range(len(x)):
        model = polynomial_at(coefficients, load(x, row))
        store(unwrapped, row, model + wrap(load(phase, row) - model, period))
    coefficients = fit_polynomial(x, unwrapped, weights, degree, noise, doubts_slope)

    total = squares = area = opposed = splat(0)
    for row in range(len(x)):
        weight = load(weights, row)
        error = load(phase, row) - polynomial_at(coefficients, load(x, row))
        total += weight
        squares += where(weight, weight * wrap(error, period) * wrap(error, period), 0)
        area += where(weight, sqrt(weight) * (0.5 * math.pi - abs(wrap(error, 2 * math.pi))), 0)
        opposed += weight * (abs(wrap(error, 2 * math.pi)) > 0.5 * math.pi)
    store(coefficients, 0, load(coefficients, 0) + math.pi * (area < 0))
    return coefficients, sqrt(squares / total), minimum(opposed, total - opposed) / total
