"""A complex FIR filter that keeps one band and not its image, and the decimation that it allows."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from drengine.model.errors import BadParameterError
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.functions import empty_block
from drengine.steps.simd.lanes import Block, load, splat, store

_RIPPLE = 1e-3
_LEAK = 1e-5
_NARROWEST_EDGE = 0.02
_WIDEST_EDGE = 0.15
"""In cycles per sample. Beyond these, the exchange algorithm converges poorly."""
_MOST_TAPS = 2048
_USELESS = (0.5, 0.5)


class FilterWishes(NamedTuple):
    """The paper's design parameters, where they are given. Bands are in cycles per sample."""

    ripple: float | None = None
    leak: float | None = None
    passband: tuple[float, ...] | None = None
    stopband: tuple[float, ...] | None = None
    length: int | None = None

    @property
    def limits(self) -> tuple[float, float]:
        return self.ripple or _RIPPLE, self.leak or _LEAK


_NO_WISHES = FilterWishes()


def most_decimation(low: float, high: float) -> int:
    """For a band between these frequencies, in cycles per sample."""
    return max(int(1 / (high - low + _NARROWEST_EDGE)), 1)


def design_filter(
    low: float, high: float, factor: int, wishes: FilterWishes = _NO_WISHES
) -> NDArray[np.complex64]:
    """An even number of taps: an equiripple band-pass, plus i times its Hilbert transform.

    Both come from turning one low-pass to the band's centre, which may lie beyond Nyquist. Unless
    it is asked for, the stop band begins where a frequency would fold into the band once every
    `factor`th sample is kept.
    """
    centre, half_width, edge = _shape(low, high, factor, wishes)
    ripple, leak = wishes.limits
    estimate = (-10 * math.log10(ripple * leak) - 13) / (14.6 * edge)  # Kaiser's.
    least = wishes.length or max(2 * math.ceil(estimate / 2 + 1), 4)
    bands, most = [0, half_width, half_width + edge, 0.5], min(2 * least + 20, _MOST_TAPS)
    for count in [least] if wishes.length else range(least, most, 2 * (least // 50 + 1)):
        with suppress(ValueError):  # The exchange does not converge at every length.
            lowpass = scipy.signal.remez(count, bands, [1, 0], weight=[leak, ripple])
            turns = centre * (np.arange(count) - (count - 1) / 2)
            taps = (lowpass * np.exp(2j * np.pi * turns)).astype(np.complex64)
            errors = filter_errors(taps, low, high, factor, wishes)
            if (np.array(errors) <= (_USELESS if wishes.length else (ripple, leak))).all():
                return taps
    raise BadParameterError(
        "no filter meets these filter_ settings: try another filter_length, more ripple or leak, "
        "or a stop band at another distance"
    )


def filter_errors(
    taps: NDArray[np.complex64], low: float, high: float, factor: int, wishes: FilterWishes
) -> tuple[float, float]:
    """The ripple and the leak that it really has."""
    centre, half_width, edge = _shape(low, high, factor, wishes)
    size = 64 * len(taps)
    gain = np.abs(np.fft.fft(taps.astype(np.complex128), size))
    away = np.abs((np.arange(size) / size - centre + 0.5) % 1 - 0.5)
    ripple = np.abs(gain[away <= half_width] - 1).max(initial=0)
    return float(ripple), float(gain[away >= half_width + edge].max())


def _shape(
    low: float, high: float, factor: int, wishes: FilterWishes
) -> tuple[float, float, float]:
    """The pass band's centre and half width, and the width of its edges, which are alike."""
    start, end = wishes.passband or (low, high)
    # With wider edges, light would fold into the band.
    widest = min(start - (high - 1 / factor), low + 1 / factor - end, 0.45 - (end - start) / 2)
    edge = min(widest, _WIDEST_EDGE)
    if wishes.stopband:
        edge = min(start - wishes.stopband[0], wishes.stopband[1] - end)
    if not 0 < edge <= widest + 1e-9:
        raise BadParameterError(
            "filter_stopband must lie outside filter_passband, and both so near the band that "
            f"nothing folds into it with decimation={factor}"
        )
    return (start + end) / 2, (end - start) / 2, edge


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
