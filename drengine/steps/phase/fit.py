"""What is known of a pixel's phase, as every step on it hands that on.

A *fit* is a block whose rows are named below. Its polynomial is in powers of
(channel - CENTRE) / WIDTH, which keeps a narrow band's coefficients small enough for float32.
"""

import numpy as np
from numpy.typing import NDArray

from drengine.steps.phase.polynomial import polynomial_at
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.lanes import (
    Block,
    Lanes,
    load,
)

CENTRE = 0
WIDTH = 1
DELAY = 2
"""Samples from ZPD to the burst: the group delay in the middle of the band."""
RMS = 3
"""The weighted RMS of the fit's residuals, in radians."""
MISFIT = 4
"""The part of RMS that noise does not explain."""
MEASURED = 5
"""1 where the phase was measured, and 0 where the signal was too faint and the fallback stands."""
FROM_LIGHT = 6
"""1 where it was measured on some light, if only on that of other scans or pixels."""
AREA = 7
"""The sum of the real spectrum over the channels that were fitted. A new fit makes it positive."""
AREA_SIGMA = 8
"""The sum over the whole range under the fallback's phase, over the noise of that sum."""
DELAY_ERROR = 9
"""By how many radians the error of DELAY turns the fringes."""
COEFFICIENTS = 10


def delayed_fit(fit: Block, delay: NDArray[np.float64], ds_length: int) -> Block:
    """The fit for bursts of the same shape that come `delay` samples later."""
    moved, slope = fit.copy(), -np.pi * delay / ds_length
    moved[DELAY] += delay
    moved[COEFFICIENTS] += slope * fit[CENTRE]
    moved[COEFFICIENTS + 1 : COEFFICIENTS + 2] += slope * fit[WIDTH]
    return moved


def channel_coefficients(fit: NDArray[np.float32]) -> NDArray[np.float64]:
    """The polynomial in rising powers of the channel index, its constant within pi of zero."""
    centre, width = fit[CENTRE].astype(np.float64), fit[WIDTH].astype(np.float64)
    result = np.zeros(fit[COEFFICIENTS:].shape)
    for coefficient in fit[COEFFICIENTS:][::-1]:
        result = (np.roll(result, 1, axis=0) - centre * result) / width
        result[0] += coefficient
    result[0] -= 2 * np.pi * np.rint(result[0] / (2 * np.pi))
    return result


@kernel
def fitted_phase(fit: Block, channel: float) -> Lanes:
    return polynomial_at(fit[COEFFICIENTS:], (channel - load(fit, CENTRE)) / load(fit, WIDTH))
