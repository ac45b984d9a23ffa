"""What a reduction leaves over, which should be noise.

A corrected interferogram is symmetric, and the same in every scan. Its odd part is as noisy as its
even part, and most faults put as much into the one as into the other. So the imaginary spectrum,
and the difference between two halves of the scans, measure the error of the real one.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.functions import (
    TINY,
    empty_block,
    empty_blocks,
    largest_size,
    median_size,
    zero_block,
)
from drengine.steps.simd.lanes import (
    Block,
    Blocks,
    Lanes,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
)
from drengine.steps.simd.real_fft import RealPlan, inverse_real_fft, plan_real, real_fft

ASYMMETRY, PHASE, DISAGREEMENT, OUTSIDE = range(4)
"""The rows of a result. Each is an RMS error beyond the noise, as a share of the peak."""
LEAST_REACH = 48

_NOISE_CHANNELS = 100
_PIECE_CHANNELS = 6
"""At least, over which the phase is taken to be one."""
_SIGMA, _MEAN_SIGMA = 7.0, 4.5
_NOTABLE_TURN_RAD = 0.3
_TAPERED_SHARE = 0.15


class ResiduePlan(NamedTuple):
    window: NDArray[np.float32]
    low: int
    high: int
    """The channels that count."""
    noise_low: int
    noise_high: int
    """Those from which the noise is estimated."""
    pieces: int
    fourier: RealPlan


def plan_residue(
    reach: int, core: int, low: float, high: float, least_pieces: int = 1
) -> ResiduePlan:
    """For up to `reach` samples on each side, and light between two fractions of Nyquist.

    What is odd within a third of `core` samples of ZPD counts as an error of phase, and so
    does what is smooth within each of `least_pieces` parts of the band.
    """
    half = int(scipy.fft.prev_fast_len(reach, real=True))
    edge = (1 - np.abs(np.arange(-half, half)) / half) / _TAPERED_SHARE
    first = min(max(int(low * half), 2), half - 5)
    last = min(max(int(np.ceil(high * half)), first + 4), half - 1)
    spare = max(_NOISE_CHANNELS - (last - first), 0)
    noise_low = max(first - spare // 2, (first + 1) // 2)
    noise_high = min(last + spare - (first - noise_low), half - 1)
    window = np.sin(np.pi / 2 * edge.clip(0, 1)).astype(np.float32) ** 2
    pieces = int((last - first) / max(_PIECE_CHANNELS, 3 * half / core)) + 1
    pieces = max(pieces, min((last - first) // _PIECE_CHANNELS, least_pieces))
    return ResiduePlan(window, first, last, noise_low, noise_high, pieces, plan_real(half))


def beyond_noise(imaginary: NDArray[np.float32]) -> NDArray[np.float32]:
    """The RMS of (block, channel, lane) values that noise does not explain.

    Noise is as strong at every OPD, and a fault is not.
    """
    count, values = imaginary.shape[1], np.nan_to_num(imaginary)
    size = scipy.fft.next_fast_len(count, real=True)
    power = np.square(np.abs(scipy.fft.rfft(values, size, axis=1))) / np.float32(count)
    # The lower half, since apodization quietens the upper.
    some = power[:, : size // 4 + 2 : size // 256 + 1]
    noise = np.median(some, axis=1) / np.log(2) * (1.3 + _SIGMA / np.sqrt(some.shape[1]))
    return np.sqrt(np.maximum(np.square(values).mean(axis=1) - noise, 0))


@kernel
def residues(
    scans: NDArray[np.float32], weights: NDArray[np.float32], zero_row: int, plan: ResiduePlan
) -> Blocks:
    """From (block, scan, row, lane) interferograms. `weights` are (2, block, scan, lane): those of
    the mean, and those of a difference between two halves that has the same noise."""
    result = empty_blocks(len(scans), 4)
    for index in range(len(scans)):
        mean = _combined(scans[index], weights[0, index], zero_row, plan.window)
        gain = 1 / maximum(largest_size(mean), TINY)
        spectrum = _spectrum(mean, gain, plan)
        noise, peak = _noise(spectrum, plan), splat(TINY)
        for channel in range(plan.low, plan.high + 1):
            real, imaginary = load(spectrum, 2 * channel), load(spectrum, 2 * channel + 1)
            peak = maximum(real * real + imaginary * imaginary, peak)
        count = plan.high - plan.low + 1
        allowed = noise * (1.3 + _SIGMA * np.sqrt(2 / count))
        odd, by_phase = _odd_power(spectrum, plan.low, plan.high + 1, plan.pieces)
        by_phase += count * _mean_turn(spectrum, plan.low, plan.high + 1, noise) * (allowed + peak)
        differing = splat(0)
        if scans.shape[1] > 1:
            difference = _combined(scans[index], weights[1, index], zero_row, plan.window)
            difference = _spectrum(difference, gain, plan)
            for channel in range(plan.low, plan.high + 1):
                differing += load(difference, 2 * channel) * load(difference, 2 * channel)
        store(result[index], OUTSIDE, sqrt(_floor_power(spectrum, plan) / peak))
        store(result[index], ASYMMETRY, sqrt(maximum(odd / count - allowed, 0) / peak))
        store(result[index], PHASE, sqrt(maximum(by_phase / count - allowed, 0) / peak))
        store(result[index], DISAGREEMENT, sqrt(maximum(differing / count - 2 * allowed, 0) / peak))
    return result


@kernel
def _combined(scans: Blocks, weights: Block, zero_row: int, window: NDArray[np.float32]) -> Block:
    half, period = len(window) // 2, zero_block(len(window))
    for scan in range(len(scans)):
        weight, values = load(weights, scan), scans[scan]
        for offset in range(-half, half):
            row, value = offset + len(window) * (offset < 0), load(values, zero_row + offset)
            store(period, row, load(period, row) + weight * window[offset + half] * value)
    return period


@kernel
def _spectrum(period: Block, gain: Lanes, plan: ResiduePlan) -> Block:
    for row in range(len(period)):
        store(period, row, gain * load(period, row))
    return real_fft(period, plan.fourier)


@kernel
def _noise(spectrum: Block, plan: ResiduePlan) -> Lanes:
    """The variance of a channel. A brief fault leaves most samples alone, a tone most channels."""
    count, half = plan.noise_high - plan.noise_low + 1, len(plan.window) // 2
    odd, values = zero_block(len(spectrum)), empty_block(count)
    for row in range(count):
        at = 2 * (plan.noise_low + row) + 1
        store(odd, at, load(spectrum, at))
        store(values, row, load(spectrum, at))
    samples = inverse_real_fft(odd, plan.fourier)[1 : int((1 - _TAPERED_SHARE) * half)]
    in_time, by_channel = 1.48 * median_size(samples), splat(np.inf)
    for _ in range(3):  # A median would follow the quietest half of noise that is not white.
        total = splat(0)
        for row in range(count):
            total += minimum(load(values, row) * load(values, row), 9 * by_channel)
        by_channel = total / count
    return minimum(in_time * in_time * (2 * half * half / count), 1.5 * by_channel)


@kernel
def _floor_power(spectrum: Block, plan: ResiduePlan) -> Lanes:
    """Of a steady level near Nyquist, far above the band, which only a spike at ZPD gives."""
    half = len(plan.window) // 2
    first, stop = int(0.92 * half), int(0.98 * half)
    if plan.high > 0.85 * half or stop - first < 4:
        return splat(0)
    overlap = changes = splat(0)
    for row in range(2 * first, 2 * stop):
        here, beside = load(spectrum, row), load(spectrum, row + 2)
        overlap, changes = overlap + here * beside, changes + (here - beside) * (here - beside)
    count = stop - first
    return maximum(overlap - changes * (0.3 + 3 / np.sqrt(count)), 0) / count


@kernel
def _mean_turn(spectrum: Block, first: int, stop: int, noise: Lanes) -> Lanes:
    """1 where light that is too faint for any one channel is turned well off the real axis."""
    real = imaginary = squares = splat(0)
    for channel in range(first, stop):
        even = load(spectrum, 2 * channel)
        real, squares = real + even, squares + even * even - noise
        imaginary += load(spectrum, 2 * channel + 1)
    light = maximum(real * real, squares * (stop - first))
    least = maximum(_MEAN_SIGMA**2 * (stop - first) * noise, _NOTABLE_TURN_RAD**2 * light)
    return imaginary * imaginary > least


@kernel
def _odd_power(spectrum: Block, first: int, stop: int, pieces: int) -> tuple[Lanes, Lanes]:
    """What a smooth error of phase does not explain, and what that error costs the real part."""
    left = cost = splat(0)
    for piece in range(pieces):
        even = both = odd = splat(0)
        for channel in range(
            first + piece * (stop - first) // pieces, first + (piece + 1) * (stop - first) // pieces
        ):
            real, imaginary = load(spectrum, 2 * channel), load(spectrum, 2 * channel + 1)
            even, both, odd = (
                even + real * real,
                both + real * imaginary,
                odd + imaginary * imaginary,
            )
        explained = both * both / maximum(even, TINY)
        left += odd - explained
        cost += explained * minimum(0.25 * explained / maximum(even, TINY), 1)
    return left, cost
