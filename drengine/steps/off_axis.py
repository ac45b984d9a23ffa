"""Exact off-axis correction: a chirp-z transform with its own wavenumber scale for each pixel."""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from drengine.steps.simd.lanes import Block
from drengine.steps.transform import Transform


class OffAxisTransform(Transform):
    """`transform` for a block whose lanes see `factors` times the nominal OPD."""

    def __init__(self, transform: Transform, factors: NDArray[np.float64]) -> None:
        vars(self).update(vars(transform))
        self._factors, self._is_quick = factors, False
        self._chirps: dict[tuple[int, int], tuple[NDArray[np.complex64], ...]] = {}

    def fourier_block(self, block: Block, weights: NDArray[np.float32], zpd_row: int) -> Block:
        key = len(weights), zpd_row
        if key not in self._chirps:
            self._chirps[key] = self._bluestein(*key)
        before, kernel_spectrum, after = self._chirps[key]
        samples = block[: len(weights)] * weights[:, None] * before
        product = scipy.fft.fft(samples, len(kernel_spectrum), axis=0) * kernel_spectrum
        spectrum = scipy.fft.ifft(product, axis=0)[len(weights) - 1 :][: self.channels] * after
        return np.stack((spectrum.real, spectrum.imag), axis=1).reshape(2 * self.channels, -1)

    def _bluestein(self, samples: int, zpd_row: int) -> tuple[NDArray[np.complex64], ...]:
        """With 2kn = k^2 + n^2 - (k - n)^2, the sum over samples n becomes a convolution."""

        def chirp(first: int, count: int) -> NDArray[np.complex128]:
            squares = np.arange(first, first + count, dtype=np.float64) ** 2
            return np.exp(-0.5j * np.pi / (self.channels - 1) * np.outer(squares, self._factors))

        span = samples + self.channels - 1
        kernel = chirp(zpd_row - samples + 1, span).conj()
        # A pixel's samples lie closer than nominal, so each stands for less of the OPD.
        parts = (
            chirp(-zpd_row, samples) * self._factors,
            scipy.fft.fft(kernel, scipy.fft.next_fast_len(span), axis=0),
            chirp(0, self.channels),
        )
        return tuple(part.astype(np.complex64) for part in parts)
