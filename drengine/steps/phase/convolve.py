"""Convolution by overlap and save, in which every lane has its own taps."""

import math

import scipy.fft

from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.fft import FourierPlan, fft_in_place, plan_fourier, radices_of
from drengine.steps.simd.functions import empty_block, zero_block
from drengine.steps.simd.lanes import Block, Lanes, load, splat, store
from drengine.steps.simd.phasors import conjugate, load_complex, store_complex

_LONGEST_IN_TAPS = 8
"""Longer segments save little overlap, and leave the cache."""
_PASS_WORK, _COPYING_WORK = {2: 0.7, 3: 0.9, 4: 1.0, 5: 1.4}, 1.5


def plan_convolution(rows: int, taps: int) -> FourierPlan:
    """The transform for `convolve` that does the least work on a block of `rows`."""
    outputs = rows - taps + 1

    def work(length: int) -> float:
        transforms = 2 * math.ceil(outputs / (2 * (length - taps + 1))) + 1
        return (
            transforms
            * length
            * (sum(_PASS_WORK[one] for one in radices_of(length)) + _COPYING_WORK)
        )

    candidates = range(taps + 1, _LONGEST_IN_TAPS * max(taps, 32), max(taps // 16, 1))
    lengths = {scipy.fft.next_fast_len(length, real=True) for length in candidates}
    return plan_fourier(min(sorted(lengths), key=work))


@kernel
def convolve(block: Block, taps: Block, plan: FourierPlan, result: Block) -> None:
    """Slide each lane's taps along its column, for as many rows as `result` has."""
    slots, size = plan.slots, len(plan.slots)
    response = zero_block(2 * size)
    for lag in range(len(taps)):
        store(response, 2 * lag, load(taps, lag) * (1 / size))
    fft_in_place(response, plan)
    # The taps are real, so two segments can pass as the real and imaginary parts of one.
    segments, product, hop = empty_block(2 * size), empty_block(2 * size), size - len(taps) + 1
    for first in range(0, len(result), 2 * hop):
        for row in range(size):
            store(segments, 2 * row, _row_or_zero(block, first + row))
            store(segments, 2 * row + 1, _row_or_zero(block, first + hop + row))
        fft_in_place(segments, plan)
        for channel in range(size):
            value = conjugate(load_complex(segments, slots[channel]))
            store_complex(product, channel, value * load_complex(response, slots[channel]))
        fft_in_place(product, plan)
        for row in range(min(hop, len(result) - first)):
            value = load_complex(product, slots[row])
            store(result, first + row, value.real)
            if first + hop + row < len(result):
                store(result, first + hop + row, -value.imag)


@kernel
def _row_or_zero(block: Block, row: int) -> Lanes:
    return load(block, row) if row < len(block) else splat(0)
