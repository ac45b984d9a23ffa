"""From evenly sampled interferograms to spectra: apodization, zero fill and the transform."""

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from drengine.model.errors import BadParameterError
from drengine.steps.apodize import apodization_window
from drengine.steps.blocks import join_blocks, require_samples, split_blocks
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.fft import FourierPlan, fft_in_place, plan_fourier
from drengine.steps.simd.functions import empty_block, zero_block
from drengine.steps.simd.lanes import Block, load, store
from drengine.steps.simd.phasors import conjugate, load_complex, store_complex

_LARGEST_QUICK_FACTOR = 31
_LONGEST_RAMP = 225
"""Samples. Unequal weights cost noise, so the ramp is no longer than smoothness needs."""


class Transform:
    """Transforms the samples from `short_length` before ZPD to `ss_length` after it.

    A cosine of amplitude A peaks at A / 2, whatever the zero fill. With no short side this is the
    type-I cosine transform divided by 2 `ss_length`. Where both sides exist they are averaged;
    `ramp` hands over to the long side gradually, as an interferogram with phase in it needs.
    """

    def __init__(
        self,
        ss_length: int,
        short_length: int = 0,
        apodization: str = "none",
        zero_fill: int = 1,
        ramp: bool = False,
    ) -> None:
        if not (0 <= short_length <= ss_length and min(ss_length, zero_fill) >= 1):
            raise BadParameterError(
                "a transform needs 0 <= short_length <= ss_length, and ss_length and zero_fill "
                f"of at least 1, not {short_length}, {ss_length} and {zero_fill}"
            )
        self.short_length, self.channels = short_length, ss_length * zero_fill + 1
        offsets = np.arange(-short_length, ss_length + 1)
        weights = 1 + np.sign(offsets) * _lopsidedness(np.abs(offsets), short_length, ramp)
        weights *= apodization_window(apodization, offsets / ss_length) / (2 * ss_length)
        weights[np.abs(offsets) == ss_length] /= 2
        self.weights = weights.astype(np.float32)
        half_size = self.channels - 1
        self._plan = plan_fourier(half_size)
        turns = np.exp(-1j * np.pi / half_size * np.arange(self.channels))
        self._odd_twiddles = (-1j * turns).astype(np.complex64)

    def __call__(self, interferogram: ArrayLike) -> NDArray[np.float32]:
        """The spectra of a symmetric (sample, ...) array, from 0 to Nyquist."""
        values = np.asarray(interferogram)
        require_samples(values, len(self.weights))
        return join_blocks(list(map(self.real_block, split_blocks(values))), values.shape[1:])

    def real_block(self, block: Block) -> Block:
        """The spectrum of a symmetric interferogram."""
        return _real_parts(self.complex_block(block))

    def complex_block(self, block: Block) -> Block:
        return self.fourier_block(block, self.weights, self.short_length)

    def fourier_block(self, block: Block, weights: NDArray[np.float32], zpd_row: int) -> Block:
        """The complex spectrum, on this transform's channels, of any weighted samples."""
        period = _wrap(block, weights, zpd_row, self.channels)
        if self._plan.radices.max(initial=1) > _LARGEST_QUICK_FACTOR:
            spectrum = scipy.fft.rfft(period, axis=0)
            return np.stack((spectrum.real, spectrum.imag), axis=1).reshape(2 * self.channels, -1)
        return _real_fourier(period, self._plan, self._odd_twiddles)


def _lopsidedness(
    distance: NDArray[np.int64], short_length: int, ramp: bool
) -> NDArray[np.float64]:
    """0 where the two sides count equally, 1 where the long side counts for both."""
    if not ramp or short_length in (0, distance.max()):
        return (distance > short_length).astype(np.float64)
    # Level near ZPD, so that the gain does not depend on exactly where the burst is.
    width = min(0.75 * short_length, _LONGEST_RAMP)
    along = np.clip(1 - (short_length - distance) / width, 0, 1)
    return np.sin(np.pi / 2 * along) ** 2


@kernel
def _wrap(block: Block, weights: NDArray[np.float32], zpd_row: int, channels: int) -> Block:
    """One zero-filled period that starts at ZPD, with the short side at its end."""
    period = zero_block(2 * (channels - 1))
    at = -zpd_row % len(period)
    for row in range(len(weights)):
        store(period, at, load(period, at) + weights[row] * load(block, row))
        at = at + 1 if at + 1 < len(period) else 0
    return period


@kernel
def _real_fourier(period: Block, plan: FourierPlan, odd_twiddles: NDArray[np.complex64]) -> Block:
    """Transform even and odd rows as one complex block of half the length, then part them."""
    fft_in_place(period, plan)
    size = len(plan.roots)
    spectrum = empty_block(2 * (size + 1))
    for channel in range(size // 2 + 1):
        up = load_complex(period, plan.slots[channel])
        down = conjugate(load_complex(period, plan.slots[size - channel if channel else 0]))
        even, odd = (up + down) * 0.5, (up - down) * odd_twiddles[channel] * 0.5
        store_complex(spectrum, channel, even + odd)
        store_complex(spectrum, size - channel, conjugate(even - odd))
    return spectrum


@kernel
def _real_parts(spectrum: Block) -> Block:
    real = empty_block(len(spectrum) // 2)
    for channel in range(len(real)):
        store(real, channel, load(spectrum, 2 * channel))
    return real
