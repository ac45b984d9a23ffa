"""The Fourier transform at any evenly spaced frequencies, with a scale of its own for each pixel.

This is exact for off-axis pixels, and needs no unfolding of a band that is aliased or reversed.
With 2kn = k^2 + n^2 - (k - n)^2, the sum over samples n becomes a convolution (Bluestein).
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.fft import FourierPlan, fft_in_place, plan_fourier
from drengine.steps.simd.functions import empty_block, unit_phasor
from drengine.steps.simd.lanes import LANES, Block, load, store
from drengine.steps.simd.phasors import conjugate, load_complex, store_complex

_ROWS_AT_ONCE = 32


class ChirpPlan(NamedTuple):
    """Row r of a block is sample `first_sample` + r, counted from ZPD."""

    first_sample: float
    samples: int
    first_channel: int
    channels: int
    turns: float
    """Of channel 1 from one sample to the next, on the axis."""
    fourier: FourierPlan


class Chirps(NamedTuple):
    """Complex blocks that serve every scan of one block of pixels."""

    before: Block
    response: Block
    after: Block


def plan_chirp_z(
    first_sample: float, samples: int, first_channel: int, channels: int, turns: float
) -> ChirpPlan:
    fourier = plan_fourier(scipy.fft.next_fast_len(samples + channels - 1, real=True))
    return ChirpPlan(float(first_sample), samples, first_channel, channels, turns, fourier)


def over_padded(factors: NDArray[np.float64], length: int, padding: int) -> NDArray[np.float64]:
    """The factors that result from padding `length` samples to a whole number of them.

    Every `padding`th channel of that longer transform is the chirp-z transform at these.
    """
    return padding * length / np.rint(padding * length / factors)


@kernel
def chirps_for(plan: ChirpPlan, factors: NDArray[np.float64]) -> Chirps:
    """For lanes that see `factors` times the nominal OPD."""
    size, rates = len(plan.fourier.roots), -0.5 * plan.turns * factors
    before = _chirp(plan.first_sample, plan.samples, plan.samples, rates)
    first_lag = plan.first_channel - plan.first_sample - plan.samples + 1
    response = _chirp(first_lag, plan.samples + plan.channels - 1, size, -rates)
    fft_in_place(response, plan.fourier)
    after = _chirp(float(plan.first_channel), plan.channels, plan.channels, rates)
    # A pixel's samples lie closer than nominal, so each stands for less of the OPD.
    scale = empty_block(1)
    for lane in range(LANES):
        scale[0, lane] = factors[lane] / size
    for channel in range(plan.channels):
        store_complex(after, channel, load_complex(after, channel) * load(scale, 0))
    return Chirps(before, response, after)


@kernel
def chirp_z(samples: Block, chirps: Chirps, plan: ChirpPlan) -> Block:
    """From a complex block of samples to one of channels."""
    work = empty_block(2 * len(plan.fourier.roots))
    for row in range(plan.samples):
        store_complex(work, row, load_complex(samples, row) * load_complex(chirps.before, row))
    return _channels(work, chirps, plan)


@kernel
def real_chirp_z(
    block: Block, weights: NDArray[np.float32], chirps: Chirps, plan: ChirpPlan
) -> Block:
    """The same for a real block, times a weight for each row."""
    work = empty_block(2 * len(plan.fourier.roots))
    for row in range(plan.samples):
        store_complex(
            work, row, load_complex(chirps.before, row) * (weights[row] * load(block, row))
        )
    return _channels(work, chirps, plan)


@kernel
def _channels(work: Block, chirps: Chirps, plan: ChirpPlan) -> Block:
    for row in range(2 * plan.samples, len(work)):
        store(work, row, 0)
    fft_in_place(work, plan.fourier)
    slots, product = plan.fourier.slots, empty_block(len(work))
    for row, slot in enumerate(slots):
        value = load_complex(work, slot) * load_complex(chirps.response, slot)
        store_complex(product, row, conjugate(value))
    fft_in_place(product, plan.fourier)
    spectrum = empty_block(2 * plan.channels)
    for channel in range(plan.channels):
        value = conjugate(load_complex(product, slots[plan.samples - 1 + channel]))
        store_complex(spectrum, channel, value * load_complex(chirps.after, channel))
    return spectrum


@kernel
def _chirp(first: float, count: int, rows: int, rates: NDArray[np.float64]) -> Block:
    """exp(2 pi i rate n^2), padded with zeros. Whole turns are dropped in float64."""
    chirp, angles = empty_block(2 * rows), empty_block(_ROWS_AT_ONCE)
    # It is even, so the rows before zero can be copied from those after.
    mirror = int(-2 * first) if first < 0 and 2 * first == int(2 * first) else 0
    copied = range(max(mirror - count + 1, 0), min((mirror + 1) // 2, count))
    for low, high in (0, min(copied.start, count)), (max(copied.start, copied.stop), count):
        for start in range(low, high, _ROWS_AT_ONCE):
            some = min(_ROWS_AT_ONCE, high - start)
            for row in range(some):
                square = (first + start + row) ** 2
                for lane in range(LANES):
                    turns = square * rates[lane]
                    angles[row, lane] = 2 * math.pi * (turns - np.rint(turns))
            for row in range(some):
                store_complex(chirp, start + row, unit_phasor(load(angles, row)))
    for row in copied:
        store_complex(chirp, row, load_complex(chirp, mirror - row))
    for row in range(2 * count, 2 * rows):
        store(chirp, row, 0)
    return chirp
