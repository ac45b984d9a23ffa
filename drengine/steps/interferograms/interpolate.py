"""Natural cubic spline interpolation, factorised once for all the pixels that share positions."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drengine.model.errors import BadDataError
from drengine.steps.blocks import centred_samples, join_blocks, split_blocks
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.functions import empty_block, empty_blocks
from drengine.steps.simd.lanes import Block, Blocks, load, splat, store

_OVERHANG_STEPS = 1e-3


class SplinePlan(NamedTuple):
    sweep: NDArray[np.float32]
    interval: NDArray[np.int64]
    """The sample below each point of the grid."""
    weights: NDArray[np.float32]


class Interpolator:
    """Resamples signals from `position`, which rises or falls, onto `grid`.

    The default grid is even and rising, with the same ends and length. Grid points outside the
    positions get each pixel's median. `grid` is in the unit of `position`.

    Between samples a spline falls short of a fringe: by 4e-4 on average at a quarter of Nyquist.
    `unbiased` adds the term that it lacks, for data whose noise will be averaged below that.
    """

    def __init__(
        self, position: ArrayLike, grid: ArrayLike | None = None, unbiased: bool = False
    ) -> None:
        given = np.asarray(position, np.float64)
        if given.ndim != 1 or len(given) < 3:
            raise BadDataError(f"a spline needs at least 3 positions, not shape {given.shape}")
        self._direction = 1 if given[-1] > given[0] else -1
        rising = given[:: self._direction]
        if not (np.isfinite(rising).all() and (np.diff(rising) > 0).all()):
            raise BadDataError("the positions must be finite, and rise or fall at every sample")
        even = np.linspace(rising[0], rising[-1], len(rising))
        self.grid = even if grid is None else np.array(grid, np.float64)
        # In units of the mean step, float32 serves microns and metres alike.
        step = even[1] - even[0]
        knots, targets = (rising - rising[0]) / step, (self.grid - rising[0]) / step
        interval = np.clip(np.searchsorted(knots, targets, "right") - 1, 0, len(knots) - 2)
        weights = _evaluation_weights(knots, targets, interval, unbiased)
        self.plan = SplinePlan(_factorise(knots), interval, weights)

    def __call__(self, signal: ArrayLike) -> NDArray[np.float64]:
        """Resample a (sample, ...) array, and return it as (grid point, ...)."""
        values, level = centred_samples(signal, len(self.plan.sweep))
        blocks = split_blocks(values[:: self._direction])
        resampled = empty_blocks(len(blocks), len(self.grid))
        for block, result in zip(blocks, resampled, strict=True):
            resample(block, self.plan, result)
        return np.add(join_blocks(resampled, values.shape[1:]), level, dtype=np.float64)


@kernel
def resample_scan(blocks: Blocks, plan: SplinePlan, scan: int, scans: NDArray[np.float32]) -> None:
    """Fill in one scan of a (block, scan, row, lane) stack."""
    for index in range(len(blocks)):
        _evaluate(blocks[index], plan, scans[index, scan])


def resample(block: Block, plan: SplinePlan, result: Block) -> None:
    """Put a block, whose rows are in order of rising position, on the grid."""
    resample_scan(block[None], plan, 0, result[None, None])


@kernel
def _evaluate(block: Block, plan: SplinePlan, result: Block) -> None:
    curvatures, weights = _curvatures(block, plan.sweep), plan.weights
    for row, left in enumerate(plan.interval):
        value = weights[row, 0] * load(block, left) + weights[row, 1] * load(block, left + 1)
        for near in range(4):
            value += weights[row, 2 + near] * load(curvatures, left + near)
        store(result, row, value)


@kernel
def _factorise(knots: NDArray[np.float64]) -> NDArray[np.float32]:
    """The Thomas algorithm's multipliers for the tridiagonal system of second derivatives."""
    sweep = np.zeros((len(knots), 4), np.float32)
    upper = 0.0
    for row in range(1, len(knots) - 1):
        before, after = knots[row] - knots[row - 1], knots[row + 1] - knots[row]
        pivot = 1 / (2 * (before + after) - before * upper)
        upper = after * pivot
        sweep[row, 0], sweep[row, 1] = pivot / before, pivot / after
        sweep[row, 2], sweep[row, 3] = pivot * before, upper
    return sweep


@kernel
def _evaluation_weights(
    knots: NDArray[np.float64],
    targets: NDArray[np.float64],
    interval: NDArray[np.int64],
    unbiased: bool,
) -> NDArray[np.float32]:
    """What each target takes of the two values and the four curvatures around it."""
    weights = np.zeros((len(targets), 6), np.float32)
    for row, left in enumerate(interval):
        if knots[0] - _OVERHANG_STEPS <= targets[row] <= knots[-1] + _OVERHANG_STEPS:
            width = knots[left + 1] - knots[left]
            t = (targets[row] - knots[left]) / width
            s = 1 - t
            weights[row, 0], weights[row, 1] = s, t
            weights[row, 3], weights[row, 4] = (s**3 - s) * width**2, (t**3 - t) * width**2
            if unbiased and 0 < left < len(knots) - 2:
                # A spline's error is (s t)^2 width^4 / 24 times the fourth derivative, which is
                # the change in the slope of the curvatures.
                before, after = knots[left] - knots[left - 1], knots[left + 2] - knots[left + 1]
                term = (s * t) ** 2 * width**4 / (4 * width + 2 * (before + after))
                weights[row, 2], weights[row, 5] = term / before, term / after
                weights[row, 3] -= term / before
                weights[row, 4] -= term / after
    return weights


@kernel
def _curvatures(block: Block, sweep: NDArray[np.float32]) -> Block:
    """A sixth of the spline's second derivative at each sample, with a spare row at each end."""
    last = len(block) - 1
    padded = empty_block(len(block) + 2)
    for row in (0, 1, last + 1, last + 2):
        store(padded, row, 0)
    curvatures, running = padded[1:-1], splat(0)
    for row in range(1, last):
        here = load(block, row)
        bend = sweep[row, 1] * (load(block, row + 1) - here)
        bend -= sweep[row, 0] * (here - load(block, row - 1))
        running = bend - sweep[row, 2] * running
        store(curvatures, row, running)
    running = splat(0)
    for row in range(last - 1, 0, -1):
        running = load(curvatures, row) - sweep[row, 3] * running
        store(curvatures, row, running)
    return padded
