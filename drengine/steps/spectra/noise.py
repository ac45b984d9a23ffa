"""The variance of each channel, from squares of pure noise that have few degrees of freedom each.

Arrays end in (channel, lane), with any number of lanes.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtri

from drengine.model.arrays import Floats
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.lanes import Blocks
from drengine.steps.spectra.transform import Transform

_FREEDOM = 50
"""With this many, 0.4% of channels lie beyond 3 sigma."""
_CHANCES = 1e-5, 1e-4
"""That noise alone passes for a line, or for a hump."""
_SHARED_CHANCES = 1e-5, 1e-2
"""A hump in many pixels together has enough degrees of freedom that a false one does no harm."""
_TURNS = 3
_LEAST_SHORT_SIDE, _LEAST_LANES = 64, 6


class Pool(NamedTuple):
    """Widths in channels: of a line in the noise, of a hump, and of the smooth background."""

    line: int
    hump: int
    background: int
    line_limit: float
    hump_limit: float
    """Over the background."""
    follows: bool
    """Whether lines and humps are noise, rather than light that is to be left out."""


def oversampling(weights: NDArray[Any], zero_row: int, period: int) -> float:
    """How many channels hold one degree of freedom, if samples are transformed with `weights`."""
    squares = np.bincount(
        np.abs(np.arange(len(weights)) - zero_row), np.square(weights, dtype=float)
    )
    return max(float(period / 2 * (squares @ squares) / squares.sum() ** 2), 1.0)


def plan_pool(
    freedom: float, spacing: float, follows: bool = True, is_shared: bool = False
) -> Pool:
    """For squares that have `freedom` degrees of freedom in every `spacing` channels."""
    wanted, chances = (4 * _FREEDOM, _SHARED_CHANCES) if is_shared else (_FREEDOM, _CHANCES)
    line = round(spacing) // 2 * 2 + 1 if spacing > 2 else 1
    background = max(math.ceil(wanted * spacing / freedom) | 1, line)
    hump = round(math.sqrt(line * background)) | 1
    limits = (
        float(fdtri(freedom * max(width / spacing, 1), wanted, 1 - chance))
        for width, chance in zip((line, hump), chances, strict=True)
    )
    return Pool(line, hump, background, next(limits), next(limits), follows)


def smooth_variance(squares: Floats, freedom: float, spacing: float, follows: bool) -> Floats:
    """For (block, channel, lane) squares. Pixels share the shape of their noise, such as a
    microphonic line, which they show together where none could alone."""
    if not follows or freedom >= _FREEDOM:
        return pooled(squares, plan_pool(freedom, spacing, follows))
    shape, lanes = _common_shape(squares)
    for count in np.unique(lanes[lanes > 0]):
        pool = plan_pool(freedom * float(count), spacing, is_shared=True)
        shape[lanes == count] = pooled(shape[lanes == count], pool)
    shape[~(shape > 0)] = 1
    return pooled(squares / shape, plan_pool(freedom, spacing)) * shape


class NoiseProbe:
    """Gives spectra that have a scan's noise, and none of its light.

    A symmetric interferogram has no odd part but noise. The core is left out, since what remains
    of the phase shows there. Otherwise the outer samples serve, where only narrow lines are left.
    """

    def __init__(self, transform: Transform, reach: int, is_symmetric: bool) -> None:
        self._transform, short = transform, transform.short_length
        distance = np.abs(np.arange(len(transform.weights)) - short)
        self.is_pure = is_symmetric and min(short, reach) >= _LEAST_SHORT_SIDE
        inner, end = (0.08, min(short, reach)) if self.is_pure else (0.4, reach)
        along = distance / end
        mask = np.sin(np.pi / 2 * (np.minimum(along - inner, 1 - along) / 0.1).clip(0, 1)) ** 2
        if not self.is_pure and short < end:
            mask[:short] = 0
        used = transform.weights * (distance <= reach)
        self._mask = (mask * np.linalg.norm(used) / max(np.linalg.norm(mask), 1)).astype(np.float32)
        self.spacing = oversampling(
            self._mask + np.float32(1e-9), short, 2 * transform.channels - 2
        )

    def __call__(self, blocks: Blocks) -> Blocks:
        fourier, short = self._transform.fourier_block, self._transform.short_length
        return np.array([fourier(block, self._mask, short)[1::2] for block in blocks])


@kernel
def pooled(squares: Floats, pool: Pool) -> Floats:
    """For (block, channel, lane) squares, of which NaN stay so. Where the noise stands clear of
    its background, as in a microphonic line, it keeps its own value."""
    result = np.empty_like(squares)
    for block in range(len(squares)):
        raw, (channels, lanes) = squares[block], squares.shape[1:]
        counted = np.isfinite(raw)
        line, hump = _mean(raw, counted, pool.line), _mean(raw, counted, pool.hump)
        for _ in range(_TURNS + 1):
            background, changes = _mean(raw, counted, pool.background), 0
            for k in range(channels):
                for lane in range(lanes):
                    level = background[k, lane]
                    is_line = line[k, lane] > pool.line_limit * level
                    is_odd = is_line | (hump[k, lane] > pool.hump_limit * level)
                    own = line[k, lane] if is_line else hump[k, lane]
                    keeps = (is_odd & pool.follows) | np.isnan(level)
                    result[block, k, lane] = (own if keeps else level) + 0 * raw[k, lane]
                    changes += (line[k, lane] > 2 * pool.line_limit * level) & counted[k, lane]
                    changes += (hump[k, lane] > 1.5 * pool.hump_limit * level) & counted[k, lane]
                    counted[k, lane] &= not is_odd
            if not changes:
                break
    return result


@kernel
def _common_shape(squares: Floats) -> tuple[Floats, NDArray[np.int64]]:
    """The sum over lanes, each on its own scale and without the highest, and how many there are."""
    blocks, channels, lanes = squares.shape
    shape, counts = np.ones((blocks, channels, 1)), np.zeros(blocks, np.int64)
    for block in range(blocks):
        levels, gains = np.zeros(lanes), np.zeros(lanes)
        for lane in range(lanes):
            levels[lane] = np.nanmedian(squares[block, :: channels // 100 + 1, lane])
            # A block that is short of pixels repeats some.
            if levels[lane] > 0 and not (levels[:lane] == levels[lane]).any():
                gains[lane] = 1 / levels[lane]
        if np.count_nonzero(gains) < _LEAST_LANES:
            continue
        counts[block] = np.count_nonzero(gains) - 1
        for k in range(channels):
            total = highest = 0.0
            for lane in range(lanes):
                value = gains[lane] * squares[block, k, lane] if gains[lane] else 0.0
                total, highest = total + value, max(value, highest)
            shape[block, k, 0] = total - highest
    return shape, counts


@kernel
def _mean(values: Floats, counted: NDArray[np.bool_], width: int) -> Floats:
    """A running mean, whose window stays whole at the ends."""
    channels, lanes = values.shape
    means, width = np.empty_like(values), min(width, channels)
    total, count, stop = np.zeros(lanes), np.zeros(lanes), 0
    for k in range(channels):
        while stop < min(max(k + width // 2 + 1, width), channels):
            for lane in range(lanes):
                total[lane] += values[stop, lane] if counted[stop, lane] else 0.0
                count[lane] += counted[stop, lane]
            if stop >= width:
                for lane in range(lanes):
                    total[lane] -= (
                        values[stop - width, lane] if counted[stop - width, lane] else 0.0
                    )
                    count[lane] -= counted[stop - width, lane]
            stop += 1
        for lane in range(lanes):
            means[k, lane] = abs(total[lane]) / count[lane]
    return means
