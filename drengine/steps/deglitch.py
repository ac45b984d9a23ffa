"""Finds and removes glitches in single scans, on the samples as they were recorded.

A tenth-order divided difference, the *roughness*, all but cancels fringes and leaves noise and
glitches. A peak in it is a glitch only if it stands above the roughness around it, is more than
signal of that size could leak, and vanishes when up to four samples are replaced.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drengine.steps.blocks import centred_samples, join_blocks, split_blocks
from drengine.steps.repair import LONGEST_REPAIR, bridge, repair_block
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.functions import empty_block, median_size
from drengine.steps.simd.lanes import (
    LANES,
    Block,
    any_lane,
    load,
    maximum,
    minimum,
    splat,
    store,
)

Stencils = NDArray[np.float32]

_REACH = 5
_TAPS = 2 * _REACH + 1
_CHUNK = 8
_THRESHOLD_SIGMA = 6.0
_LEAK_MARGIN = 3.0
_LEAST_LEAK = 1e-5  # Rounding of float32 samples and positions is this rough.
_MEAN_SIZE_TO_SIGMA = 1.3


class Deglitcher:
    """Removes glitches from scans that were sampled at `position`, which rises or falls."""

    def __init__(self, position: ArrayLike) -> None:
        given = np.asarray(position, np.float64)
        self._position = (given - given[0]) / (given[-1] - given[0]) * len(given)
        self._stencils = _roughness_stencils(self._position)

    def __call__(self, signal: ArrayLike, leak: float = 0.0) -> NDArray[np.float64]:
        """Return a (sample, ...) array without its glitches and missing samples.

        A burst whose spectrum reaches Nyquist looks like a glitch: give its `leak` to keep it.
        """
        values, level = centred_samples(signal, len(self._position))
        blocks = split_blocks(values)
        for block in blocks:
            repair_block(block, self._position)
            self.clean_block(block, np.ones(len(values), np.bool_), leak)
        cleaned = join_blocks(blocks, values.shape[1:])
        return np.where(cleaned == values.astype(np.float32), signal, cleaned + level)

    def clean_block(
        self, block: Block, searched: NDArray[np.bool_], leak: float
    ) -> NDArray[np.int64]:
        """Remove glitches from the `searched` rows, in place. Return how many each lane had."""
        return _clean(block, self._position, self._stencils, searched, max(leak, _LEAST_LEAK))

    def leak(self, column: NDArray[np.float32], row: int) -> float:
        """The roughness of the real signal around `row`, as a fraction of its swing there."""
        return _leak(np.ascontiguousarray(column), self._stencils, row)


@kernel
def _roughness_stencils(position: NDArray[np.float64]) -> Stencils:
    """Divided-difference weights about each sample, scaled to leave white noise its size."""
    stencils = np.zeros((len(position), _TAPS), np.float32)
    weights = np.empty(_TAPS)
    for row in range(_REACH, len(position) - _REACH):
        nodes, norm = position[row - _REACH :], 0.0
        for tap in range(_TAPS):
            product = 1.0
            for other in range(_TAPS):
                product *= nodes[tap] - nodes[other] + (tap == other)
            weights[tap] = 1 / product
            norm += weights[tap] ** 2
        for tap in range(_TAPS):
            stencils[row, tap] = weights[tap] / np.sqrt(norm)
    return stencils


@kernel
def _chunk_roughness(block: Block, stencils: Stencils) -> tuple[Block, Block]:
    """The mean and the peak of the absolute roughness in each chunk of rows."""
    chunks = -(-(len(block) - 2 * _REACH) // _CHUNK)
    means, peaks = empty_block(chunks), empty_block(chunks)
    for chunk in range(chunks):
        first = _REACH + chunk * _CHUNK
        stop = min(first + _CHUNK, len(block) - _REACH)
        total = peak = splat(0)
        for row in range(first, stop):
            roughness = splat(0)
            for tap in range(_TAPS):
                roughness += stencils[row, tap] * load(block, row - _REACH + tap)
            total += abs(roughness)
            peak = maximum(abs(roughness), peak)
        store(means, chunk, total / (stop - first))
        store(peaks, chunk, peak)
    return means, peaks


@kernel
def _clean(
    block: Block,
    position: NDArray[np.float64],
    stencils: Stencils,
    searched: NDArray[np.bool_],
    leak: float,
) -> NDArray[np.int64]:
    counts = np.zeros(LANES, np.int64)
    if len(block) < 3 * _TAPS:
        return counts
    means, peaks = _chunk_roughness(block, stencils)
    noise, suspects = empty_block(1), empty_block(1)
    store(noise, 0, _MEAN_SIZE_TO_SIGMA * median_size(means))
    last = len(means) - 1
    for chunk in range(len(means)):
        # The quieter flank sets the bar, so that one glitch cannot hide the next.
        before = load(means, max(chunk - 2, 0)) + load(means, max(chunk - 3, 0))
        after = load(means, min(chunk + 2, last)) + load(means, min(chunk + 3, last))
        sigma = maximum(0.5 * _MEAN_SIZE_TO_SIGMA * minimum(before, after), load(noise, 0))
        stands_out = load(peaks, chunk) > _THRESHOLD_SIGMA * sigma
        if not any_lane(stands_out):
            continue
        store(suspects, 0, stands_out)
        for lane in range(LANES):
            if suspects[0, lane]:
                column = block[:, lane]
                row = _roughest_row(column, stencils, _REACH + chunk * _CHUNK)
                if searched[row] and _leak(column, stencils, row) > _LEAK_MARGIN * leak:
                    counts[lane] += _remove(column, position, stencils, row, noise[0, lane])
    return counts


@kernel
def _roughness(column: NDArray[np.float32], stencils: Stencils, row: int) -> float:
    """The absolute roughness at one row; zero where the stencil would overhang the scan."""
    total = 0.0
    if _REACH <= row < len(column) - _REACH:
        for tap in range(_TAPS):
            total += np.float64(stencils[row, tap]) * column[row - _REACH + tap]
    return abs(total)


@kernel
def _roughest_row(column: NDArray[np.float32], stencils: Stencils, first: int) -> int:
    """The peak in the chunk from `first`, followed uphill if it lies just beyond."""
    best, peak, row = first, 0.0, first
    while row < max(first + _CHUNK, best + 3):
        roughness = _roughness(column, stencils, row)
        if roughness > peak:
            best, peak = row, roughness
        row += 1
    return best


@kernel
def _leak(column: NDArray[np.float32], stencils: Stencils, row: int) -> float:
    low, high, peak = np.inf, -np.inf, 0.0
    for near in range(max(row - _CHUNK, 0), min(row + _CHUNK + 1, len(column))):
        low, high = min(low, column[near]), max(high, column[near])
    for near in range(row - 2, row + 3):
        peak = max(peak, _roughness(column, stencils, near))
    return peak / (high - low) if high > low else 0.0


@kernel
def _remove(
    column: NDArray[np.float32],
    position: NDArray[np.float64],
    stencils: Stencils,
    row: int,
    noise: float,
) -> bool:
    """Replace the fewest samples that explain the roughness at `row`, if any few do."""
    peak = _roughness(column, stencils, row)
    if peak <= _THRESHOLD_SIGMA * noise:
        return False
    background = max(noise, _flank_sigma(column, stencils, row))
    if peak <= _THRESHOLD_SIGMA * background:
        return False
    values = np.empty(LONGEST_REPAIR)
    least, best_first, best_width = np.inf, 0, 0
    for width in range(1, LONGEST_REPAIR + 1):
        # Roughness is not defined at the very ends, so a glitch there peaks further in.
        lowest = 0 if row == _REACH else row - width
        highest = len(column) - width if row == len(column) - _REACH - 1 else row + 1
        for first in range(lowest, highest + 1):
            left = _left_after_bridging(column, position, stencils, row, first, values[:width])
            if left < (least if width == best_width else 0.5 * least):
                least, best_first, best_width = left, first, width
        if least < 2 * background:
            break
    if least > max(2 * background, peak / 20):
        return False
    bridge(column, position, best_first, values[:best_width])
    for offset in range(best_width):
        column[best_first + offset] = values[offset]
    return True


@kernel
def _flank_sigma(column: NDArray[np.float32], stencils: Stencils, row: int) -> float:
    """The spread of the roughness just beyond a glitch's reach, on the quieter side."""
    sigma = np.inf
    for side in (-1, 1):
        if _REACH <= row + side * (_REACH + _CHUNK) < len(column) - _REACH:
            total = 0.0
            for step in range(_REACH + 1, _REACH + _CHUNK + 1):
                total += _roughness(column, stencils, row + side * step)
            sigma = min(sigma, _MEAN_SIZE_TO_SIGMA * total / _CHUNK)
    return sigma


@kernel
def _left_after_bridging(
    column: NDArray[np.float32],
    position: NDArray[np.float64],
    stencils: Stencils,
    row: int,
    first: int,
    values: NDArray[np.float64],
) -> float:
    """The RMS roughness around `row` that replacing the samples from `first` would leave."""
    bridge(column, position, first, values)
    for offset in range(len(values)):
        column[first + offset], values[offset] = values[offset], column[first + offset]
    total = 0.0
    for near in range(row - _REACH, row + _REACH + 1):
        total += _roughness(column, stencils, near) ** 2
    for offset in range(len(values)):
        column[first + offset] = values[offset]
    return float(np.sqrt(total / _TAPS))
