"""The mean of many spectra, and the variance of that mean."""

import numpy as np
from numpy.typing import NDArray

from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.functions import empty_blocks
from drengine.steps.simd.lanes import LANES, Blocks


@kernel
def coadd(
    spectra: NDArray[np.float32], included: NDArray[np.bool_]
) -> tuple[Blocks, NDArray[np.float64]]:
    """Average (block, scan, channel, lane) over the scans that (block, scan, lane) includes.

    The sums are Welford's, in float64: squares of signals in watts are too small for float32. The
    variance is NaN for a lane with fewer than two spectra.
    """
    blocks, scans, channels, _ = spectra.shape
    means, variances = empty_blocks(blocks, channels), np.zeros((blocks, channels, LANES))
    for block in range(blocks):
        mean, squares = np.zeros((channels, LANES)), variances[block]
        count, weight, share = np.zeros(LANES), np.zeros(LANES), np.zeros(LANES)
        for scan in range(scans):
            spectrum = spectra[block, scan]
            for lane in range(LANES):
                weight[lane] = included[block, scan, lane]
                count[lane] += weight[lane]
                share[lane] = weight[lane] / max(count[lane], 1)
            for channel in range(channels):
                for lane in range(LANES):
                    departure = spectrum[channel, lane] - mean[channel, lane]
                    mean[channel, lane] += share[lane] * departure
                    squares[channel, lane] += (weight[lane] - share[lane]) * departure * departure
        for lane in range(LANES):
            share[lane] = 1 / (count[lane] * (count[lane] - 1)) if count[lane] > 1 else np.nan
        for channel in range(channels):
            for lane in range(LANES):
                means[block, channel, lane] = mean[channel, lane]
                squares[channel, lane] *= share[lane]
    return means, variances
