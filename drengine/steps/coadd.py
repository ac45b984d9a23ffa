"""The mean of many spectra, and the variance of that mean."""

import numpy as np
from numpy.typing import NDArray

from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.lanes import LANES, Block


class Averager:
    """Welford's running sums, in float64: squares of signals in watts are too small for float32."""

    def __init__(self, channels: int) -> None:
        self.count = np.zeros(LANES)
        self._mean, self._squares = np.zeros((2, channels, LANES))

    def add(self, spectrum: Block, included: NDArray[np.bool_]) -> None:
        _accumulate(spectrum, included, self.count, self._mean, self._squares)

    def mean(self) -> Block:
        return self._mean.astype(np.float32)

    def variance_of_mean(self) -> NDArray[np.float64]:
        """NaN for a lane with fewer than two spectra."""
        return self._squares / np.where(self.count > 1, self.count * (self.count - 1), np.nan)


@kernel
def _accumulate(
    spectrum: Block,
    included: NDArray[np.bool_],
    count: NDArray[np.float64],
    mean: NDArray[np.float64],
    squares: NDArray[np.float64],
) -> None:
    count += included
    weight = included.astype(np.float64)
    share = weight / np.maximum(count, 1)
    for channel in range(len(spectrum)):
        for lane in range(LANES):
            departure = spectrum[channel, lane] - mean[channel, lane]
            mean[channel, lane] += share[lane] * departure
            squares[channel, lane] += (weight[lane] - share[lane]) * departure * departure
