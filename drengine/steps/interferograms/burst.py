"""Finds the centre burst of each pixel in a whole scan."""

from collections.abc import Sequence

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.fft import FourierPlan, fft_in_place, plan_fourier
from drengine.steps.simd.functions import (
    TINY,
    empty_block,
    largest_size,
    median_size,
    zero_block,
)
from drengine.steps.simd.lanes import Block, load, maximum, splat, store, where
from drengine.steps.simd.phasors import conjugate, load_complex, power, store_complex

BURST_OVER_MEDIAN_POWER = 40.0
_DRIFT_CORNER_OF_NYQUIST = 0.05
_PRIOR_WIDTH_SAMPLES = 75.0
_BAND_OVER_VALLEY = 8.0
_LEAST_REACH = 8


class BurstFinder:
    """Searches `length` samples for fringes between `low` and `high`, fractions of Nyquist."""

    def __init__(self, length: int, low: float = 0.0, high: float = 1.0) -> None:
        size = scipy.fft.next_fast_len(length + 16, real=True)
        self._length, self._plan = length, plan_fourier(size)
        frequency = np.arange(size // 2 + 1) / (size / 2)
        # The kernel works on differences, which drift does not dominate. This undoes their
        # delay, and their slope above the corner. Soft edges keep a band's limits from ringing.
        gain = 1 / np.hypot(frequency, _DRIFT_CORNER_OF_NYQUIST)
        outside = np.maximum(low - frequency, frequency - high) / max(high - low, 0.01)
        half_sample = np.exp(-0.5j * np.pi * frequency)
        self._gain = (gain * half_sample * np.clip(1 - 2 * outside, 0, 1) / size).astype("c8")

    def locate(self, block: Block, expected_row: float | None) -> NDArray[np.float32]:
        """The row of each lane's burst, or NaN where it has none.

        A peak near `expected_row` wins over one up to twice as high elsewhere, because the beats
        of spectral lines can rival the burst.
        """
        preference = np.ones(self._length, np.float32)
        if expected_row is not None:
            distance = (np.arange(self._length) - expected_row) / _PRIOR_WIDTH_SAMPLES
            preference += 3 / (1 + distance * distance)
        return _highest_peak(self.envelope(block), preference)[0]

    def envelope(self, block: Block) -> Block:
        """The fringes' power at each row, on a scale of each lane's own."""
        return _envelope(block, self._gain, self._plan)


def drift_limit(scans: Sequence[NDArray[np.float32]], burst_row: int, reach: int) -> float:
    """The fraction of Nyquist at which drift, which falls away from zero, gives way to a band."""
    reach = min(reach, burst_row, len(scans[0]) - burst_row)
    if reach < _LEAST_REACH:
        return 0.0
    cores = np.array([scan[burst_row - reach : burst_row + reach] for scan in scans], np.float64)
    amplitude = np.abs(scipy.fft.rfft(cores * np.blackman(2 * reach)))
    amplitude = np.median(amplitude / amplitude.max(axis=1, keepdims=True).clip(1e-300), axis=0)
    valley = 1 + int(np.argmax(np.diff(amplitude[1:]) > 0))
    floor = max(amplitude[valley], np.quantile(amplitude, 0.25))
    return valley / reach if amplitude[valley:].max() > _BAND_OVER_VALLEY * floor else 0.0


@kernel
def _envelope(block: Block, gain: NDArray[np.complex64], plan: FourierPlan) -> Block:
    """The power of the filtered analytic signal."""
    scale = 1 / maximum(largest_size(block), TINY)
    work = zero_block(2 * len(plan.roots))
    for row in range(1, len(block)):
        store(work, 2 * row, scale * (load(block, row) - load(block, row - 1)))
    fft_in_place(work, plan)
    analytic = zero_block(len(work))
    for channel in range(len(gain)):
        value = conjugate(load_complex(work, plan.slots[channel]))
        store_complex(analytic, channel, value * gain[channel])
    fft_in_place(analytic, plan)
    envelope = empty_block(len(block))
    for row in range(len(block)):
        store(envelope, row, power(load_complex(analytic, plan.slots[row])))
    return envelope


@kernel
def _highest_peak(envelope: Block, preference: NDArray[np.float32]) -> Block:
    best, best_row, height = splat(0), splat(0), splat(0)
    for row in range(len(envelope)):
        better = preference[row] * load(envelope, row) > best
        best = maximum(preference[row] * load(envelope, row), best)
        best_row, height = where(better, row, best_row), where(better, load(envelope, row), height)
    rows = empty_block(1)
    is_burst = height > BURST_OVER_MEDIAN_POWER * median_size(envelope)
    store(rows, 0, where(is_burst, best_row, np.nan))
    return rows
