"""Transforms of real blocks at half the cost: even and odd rows pass as one complex block."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.fft import FourierPlan, fft_in_place, plan_fourier
from drengine.steps.simd.functions import empty_block
from drengine.steps.simd.lanes import Block, store
from drengine.steps.simd.phasors import Phasors, conjugate, load_complex, store_complex


class RealPlan(NamedTuple):
    """For periods of 2 n rows, which have n + 1 channels."""

    half: FourierPlan
    odd_twiddles: NDArray[np.complex64]


def plan_real(half_length: int) -> RealPlan:
    turns = np.exp(-1j * np.pi / half_length * np.arange(half_length // 2 + 1))
    return RealPlan(plan_fourier(half_length), (-1j * turns).astype(np.complex64))


@kernel
def real_fft(period: Block, plan: RealPlan) -> Block:
    """The channels from zero to Nyquist, as a complex block. `period` is used up."""
    fft_in_place(period, plan.half)
    slots, twiddles, size = plan.half.slots, plan.odd_twiddles, len(period) // 2
    spectrum = empty_block(2 * (size + 1))
    for channel in range(size // 2 + 1):
        up = load_complex(period, slots[channel])
        down = load_complex(period, slots[size - channel if channel else 0])
        up, down = _mirror_pair(up, down, twiddles[channel])
        store_complex(spectrum, channel, up)
        store_complex(spectrum, size - channel, down)
    return spectrum


@kernel
def cosine_fft(period: Block, plan: RealPlan, spectrum: Block) -> None:
    """Put the real part of `real_fft` in `spectrum`."""
    fft_in_place(period, plan.half)
    slots, twiddles, size = plan.half.slots, plan.odd_twiddles, len(period) // 2
    for channel in range(size // 2 + 1):
        up = load_complex(period, slots[channel])
        down = load_complex(period, slots[size - channel if channel else 0])
        up, down = _mirror_pair(up, down, twiddles[channel])
        store(spectrum, channel, up.real)
        store(spectrum, size - channel, down.real)


@kernel
def inverse_real_fft(spectrum: Block, plan: RealPlan) -> Block:
    """The period that has these channels. The first and last count for their real parts only."""
    slots, twiddles, size = plan.half.slots, plan.odd_twiddles, len(spectrum) // 2 - 1
    # The inverse is the forward transform between two conjugations.
    work = empty_block(2 * (size + 1))
    for channel in range(size // 2 + 1):
        up, down = load_complex(spectrum, channel), load_complex(spectrum, size - channel)
        if channel == 0:
            up, down = (up + conjugate(up)) * 0.5, (down + conjugate(down)) * 0.5
        up, down = _mirror_pair(conjugate(up), conjugate(down), twiddles[channel])
        store_complex(work, channel, up)
        store_complex(work, size - channel, down)
    fft_in_place(work, plan.half)
    period, scale = empty_block(2 * size), np.float32(1 / size)
    for pair in range(size):
        store_complex(period, pair, conjugate(load_complex(work, slots[pair])) * scale)
    return period


@kernel
def _mirror_pair(up: Phasors, down: Phasors, twiddle: complex) -> tuple[Phasors, Phasors]:
    """Channels k and n - k of the real period, from those of the complex block, or back."""
    even, odd = (up + conjugate(down)) * 0.5, (up - conjugate(down)) * twiddle * 0.5
    return even + odd, conjugate(even - odd)
