"""A complex FIR filter that keeps one band and not its image, and the decimation that it allows."""

import math

import numpy as np
import scipy
from numpy.typing import NDArray

from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.functions import empty_block
from drengine.steps.simd.lanes import Block, load, splat, store

_RIPPLE = 1e-3
_LEAK = 1e-5
_NARROWEST_EDGE = 0.02
_WIDEST_EDGE = 0.15
"""In cycles per sample. Beyond these, the exchange algorithm converges poorly."""


def most_decimation(low: float, high: float) -> int:
    """For a band between these frequencies, in cycles per sample."""
    return max(int(1 / (high - low + _NARROWEST_EDGE)), 1)


def design_filter(low: float, high: float, factor: int) -> NDArray[np.complex64]:
    """An even number of taps: an equiripple band-pass, plus i times its Hilbert transform.

    Both come from turning one low-pass to the band's centre, which may lie beyond Nyquist. The stop
    band begins where a frequency would fold into the band once every `factor`th sample is kept.
    """
    half_width = (high - low) / 2
    edge = min(1 / factor - 2 * half_width, _WIDEST_EDGE)
    count = 2 * math.ceil((-10 * math.log10(_RIPPLE * _LEAK) - 13) / (14.6 * edge) / 2 + 1)
    lowpass = scipy.signal.remez(
        count, [0, half_width, half_width + edge, 0.5], [1, 0], weight=[_LEAK, _RIPPLE]
    )
    turns = (low + half_width) * (np.arange(count) - (count - 1) / 2)
    return (lowpass * np.exp(2j * np.pi * turns)).astype(np.complex64)


def decimated_length(samples: int, taps: int, factor: int) -> int:
    return (samples + taps - 2) // factor + 1


@kernel
def filter_and_decimate(
    block: Block, weights: NDArray[np.float32], taps: NDArray[np.complex64], factor: int
) -> Block:
    """The whole convolution of the weighted rows, so that no resolution is lost at the ends."""
    rows, count = len(weights), len(taps)
    padded = empty_block(rows + 2 * count)
    for row in range(len(padded)):
        is_inside = count <= row < count + rows
        store(
            padded, row, weights[row - count] * load(block, row - count) if is_inside else splat(0)
        )
    result = empty_block(2 * ((rows + count - 2) // factor + 1))
    for row in range(len(result) // 2):
        real, imaginary, last = splat(0), splat(0), row * factor + count
        for tap in range(count // 2):  # The real taps are even, and the imaginary ones odd.
            late, early = load(padded, last - tap), load(padded, last - count + 1 + tap)
            real += taps[tap].real * (late + early)
            imaginary += taps[tap].imag * (late - early)
        store(result, 2 * row, real)
        store(result, 2 * row + 1, imaginary)
    return result
