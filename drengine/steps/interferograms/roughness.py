"""Roughness: a tenth-order divided difference, which cancels fringes and keeps noise and spikes."""

import numpy as np
from numpy.typing import NDArray

from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.functions import empty_block, median_size
from drengine.steps.simd.lanes import LANES, Block, any_lane, load, maximum, minimum, splat, store

Stencils = NDArray[np.float32]
Column = NDArray[np.float32]

REACH = 5
TAPS = 2 * REACH + 1
CHUNK = 8
THRESHOLD_SIGMA = 6.0
_MEAN_SIZE_TO_SIGMA = 1.3
_DRIFT_OVER_LIGHT, _DRIFT_OF_NYQUIST, _FLOOR = 100.0, 0.01, 1e-6
_SWING_REACH = 24
"""A burst's sharpest part may lie this far from its highest."""


@kernel
def roughness_stencils(position: NDArray[np.float64]) -> Stencils:
    """The weights about each sample, scaled to leave white noise its size. Zero at the ends."""
    stencils = np.zeros((len(position), TAPS), np.float32)
    weights = np.empty(TAPS)
    for row in range(REACH, len(position) - REACH):
        nodes, norm = position[row - REACH :], 0.0
        for tap in range(TAPS):
            product = 1.0
            for other in range(TAPS):
                product *= nodes[tap] - nodes[other] + (tap == other)
            weights[tap] = 1 / product
            norm += weights[tap] ** 2
        for tap in range(TAPS):
            stencils[row, tap] = weights[tap] / np.sqrt(norm)
    return stencils


def least_leak(frequency: float) -> float:
    """Half the `relative_roughness` of fringes at this fraction of Nyquist."""
    return float(0.6 * np.sin(np.pi / 2 * frequency) ** (TAPS - 1))


def band_stencil(low: float, high: float) -> NDArray[np.float32]:
    """For even samples of light too near Nyquist for a difference to cancel: the weights that
    cancel drift, and the band between these fractions of Nyquist, as well as any can."""
    lags = np.subtract.outer(np.arange(TAPS), np.arange(TAPS))
    light = (high * np.sinc(high * lags) - low * np.sinc(low * lags)) / (high - low)
    drift = _DRIFT_OVER_LIGHT * np.sinc(_DRIFT_OF_NYQUIST * lags)
    weights = np.linalg.solve(light + drift + _FLOOR * np.eye(TAPS), np.eye(TAPS)[REACH])
    return ((weights - weights.mean()) / np.linalg.norm(weights)).astype(np.float32)


@kernel
def roughness_at(column: Column, stencils: Stencils, row: int) -> float:
    """Zero where the stencil would overhang the scan."""
    total = 0.0
    if REACH <= row < len(column) - REACH:
        for tap in range(TAPS):
            weight = np.float64(stencils[np.uint64(row), tap])
            total += weight * column[np.uint64(row - REACH + tap)]
    return total


@kernel
def chunk_roughness(block: Block, stencils: Stencils) -> tuple[Block, Block]:
    """The mean and the peak of the absolute roughness in each chunk of rows from REACH on."""
    chunks = -(-(len(block) - 2 * REACH) // CHUNK)
    means, peaks = empty_block(chunks), empty_block(chunks)
    weights = stencils[REACH:].reshape((len(stencils) - REACH) * TAPS)
    for chunk in range(chunks):
        # The last chunk overlaps, so that all are whole and their samples stay in registers.
        first = min(chunk * CHUNK, len(block) - 2 * REACH - CHUNK)
        total = peak = splat(0)
        for row in range(first, first + CHUNK, 4):
            # Four sums at once, since each addition waits for the one before.
            a = b = c = d = splat(0)
            for tap in range(TAPS):
                at = row * TAPS + tap
                a += weights[np.uint64(at)] * load(block, row + tap)
                b += weights[np.uint64(at + TAPS)] * load(block, row + tap + 1)
                c += weights[np.uint64(at + 2 * TAPS)] * load(block, row + tap + 2)
                d += weights[np.uint64(at + 3 * TAPS)] * load(block, row + tap + 3)
            total = total + abs(a) + abs(b) + abs(c) + abs(d)
            peak = maximum(maximum(maximum(abs(a), abs(b)), maximum(abs(c), abs(d))), peak)
        store(means, chunk, total * (1 / CHUNK))
        store(peaks, chunk, peak)
    return means, peaks


@kernel
def find_suspects(means: Block, peaks: Block, resolution: Block) -> tuple[NDArray[np.int64], Block]:
    """LANES * chunk + lane of each peak above its surroundings, and the sigma of each chunk."""
    suspects, count = np.empty(LANES * len(means), np.int64), 0
    noise = maximum(_MEAN_SIZE_TO_SIGMA * median_size(means), 0.5 * load(resolution, 0))
    sigmas, last = empty_block(len(means)), len(means) - 1
    for chunk in range(len(means)):
        # The quieter flank sets the bar, so that one glitch cannot hide the next.
        before = load(means, max(chunk - 2, 0)) + load(means, max(chunk - 3, 0))
        after = load(means, min(chunk + 2, last)) + load(means, min(chunk + 3, last))
        flanks = 0.5 * minimum(before, after)
        # Nor can two: beyond them, a stretch that is down at the noise shows that they stand alone.
        outer = minimum(load(means, max(chunk - 5, 0)), load(means, min(chunk + 5, last)))
        sigma = maximum(_MEAN_SIZE_TO_SIGMA * minimum(flanks, 4 * outer), noise)
        store(sigmas, chunk, sigma)
        if any_lane(load(peaks, chunk) > THRESHOLD_SIGMA * sigma):
            for lane in range(LANES):
                if peaks[chunk, lane] > THRESHOLD_SIGMA * sigmas[chunk, lane]:
                    suspects[count], count = LANES * chunk + lane, count + 1
    return suspects[:count], sigmas


@kernel
def relative_roughness(column: Column, stencils: Stencils, row: int) -> float:
    """The roughness around `row` as a fraction of the signal's swing: 0.6 for a lone spike."""
    low, high, peak = np.inf, -np.inf, 0.0
    for near in range(max(row - _SWING_REACH, 0), min(row + _SWING_REACH + 1, len(column))):
        low, high = min(low, column[near]), max(high, column[near])
    for near in range(row - 2, row + 3):
        peak = max(peak, abs(roughness_at(column, stencils, near)))
    return peak / (high - low) if high > low else 0.0
