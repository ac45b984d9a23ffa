"""From evenly sampled interferograms to spectra: apodization, zero fill and the transform."""

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from drengine.model.errors import BadParameterError
from drengine.steps.blocks import join_blocks, require_samples, split_blocks
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.functions import empty_block, empty_blocks
from drengine.steps.simd.lanes import Block, Blocks, load, splat, store
from drengine.steps.simd.real_fft import RealPlan, cosine_fft, plan_real, real_fft
from drengine.steps.spectra.apodize import apodization_window

_LARGEST_QUICK_FACTOR = 31
_LONGEST_RAMP = 225
"""Samples. Unequal weights cost noise, so the ramp is no longer than smoothness needs."""


class Transform:
    """Transforms the samples from `short_length` before ZPD to `ss_length` after it.

    A cosine of amplitude A peaks at A / 2, whatever the zero fill. With no short side this is the
    type-I cosine transform divided by 2 `ss_length`. Where both sides exist they are averaged;
    `ramp` hands over to the long side gradually, as an interferogram with phase in it needs.
    `apodization` names the window, and `zero_fill` pads by that factor.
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
        self._plan = plan_real(self.channels - 1)
        self._is_quick = bool(self._plan.half.radices.max(initial=1) <= _LARGEST_QUICK_FACTOR)

    def __call__(self, interferogram: ArrayLike) -> NDArray[np.float32]:
        """The spectra of a symmetric (sample, ...) array, from 0 to Nyquist.

        It must have `short_length` + `ss_length` + 1 samples.
        """
        values = np.asarray(interferogram)
        require_samples(values, len(self.weights))
        return join_blocks(self.real_blocks(split_blocks(values)), values.shape[1:])

    def real_blocks(self, blocks: Blocks) -> Blocks:
        """The spectra of symmetric interferograms."""
        if self._is_quick:
            return _cosine_transforms(blocks, self.weights, self.short_length, self._plan)
        return np.stack([self.complex_block(block)[::2] for block in blocks])

    def complex_block(self, block: Block) -> Block:
        return self.fourier_block(block, self.weights, self.short_length)

    def fourier_block(self, block: Block, weights: NDArray[np.float32], zpd_row: int) -> Block:
        """The complex spectrum, on this transform's channels, of any weighted samples."""
        period = _wrap(block, weights, zpd_row, self.channels)
        if self._is_quick:
            return real_fft(period, self._plan)
        spectrum = scipy.fft.rfft(period, axis=0)
        return np.stack((spectrum.real, spectrum.imag), axis=1).reshape(2 * self.channels, -1)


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
    period = empty_block(2 * (channels - 1))
    at = -zpd_row % len(period)
    for row in range(max(len(weights), len(period))):
        value = weights[row] * load(block, row) if row < len(weights) else splat(0)
        store(period, at, value if row < len(period) else load(period, at) + value)
        at = at + 1 if at + 1 < len(period) else 0
    return period


@kernel
def _cosine_transforms(
    blocks: Blocks, weights: NDArray[np.float32], zpd_row: int, plan: RealPlan
) -> Blocks:
    channels = len(plan.half.roots) + 1
    spectra = empty_blocks(len(blocks), channels)
    for index in range(len(blocks)):
        cosine_fft(_wrap(blocks[index], weights, zpd_row, channels), plan, spectra[index])
    return spectra
