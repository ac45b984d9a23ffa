"""Phase removal in the spectrum: Mertz's measured phase, the magnitude, or only the sign."""

import numpy as np
from numpy.typing import NDArray

from drengine.steps.phase.core_spectrum import core_window
from drengine.steps.phase.fit import AREA, DELAY, MEASURED, fitted_phase
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.functions import TINY, empty_block, largest_size, unit_phasor
from drengine.steps.simd.lanes import (
    Block,
    any_lane,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    where,
)
from drengine.steps.simd.phasors import conjugate, load_complex, power
from drengine.steps.spectra.transform import Transform

_LEAST_AGREEMENT = 0.8
"""The mean cosine of twice the angle between the measured phase and the fit."""


def mertz_block(
    spectrum: Block, core: Block, fit: Block, clear: Block, transform: Transform
) -> Block:
    """Turn a complex spectrum back by the core's phase, or by `fit` where it was too faint.

    The core's phase would make every channel positive, so the signs come from the fit. `clear` is
    the core's spectrum where that stands above the noise.
    """
    ones = np.ones(len(core), np.float32)
    reference = transform.fourier_block(_windowed(core, fit), ones, len(core) // 2)
    return _rotate(spectrum, reference, fit, _signs(clear, fit))


def make_upright(spectra: NDArray[np.float32], usable: NDArray[np.bool_]) -> None:
    """Turn over the pixels whose mean is clearly negative, which noise alone never is, in place.

    `spectra` are (block, scan, channel, lane).
    """
    total = spectra.sum(axis=1, dtype=np.float64, where=usable[:, :, np.newaxis])
    squares = np.square(total)
    is_negative = np.sum(squares, axis=1, where=total < 0) > 0.75 * squares.sum(axis=1)
    np.negative(spectra, out=spectra, where=is_negative[:, np.newaxis, np.newaxis])


@kernel
def magnitude_block(spectrum: Block) -> Block:
    # Scaled, because squares of signals in watts are too small for float32.
    largest = maximum(largest_size(spectrum), TINY)
    gain, magnitude = 1 / largest, empty_block(len(spectrum) // 2)
    for channel in range(len(magnitude)):
        store(magnitude, channel, largest * sqrt(power(load_complex(spectrum, channel) * gain)))
    return magnitude


@kernel
def _windowed(core: Block, fit: Block) -> Block:
    ds_length, windowed = len(core) // 2, empty_block(len(core))
    gain = 1 / maximum(largest_size(core), TINY)
    delay = maximum(minimum(load(fit, DELAY), ds_length / 2), -ds_length / 2)
    for row in range(len(core)):
        store(
            windowed, row, gain * load(core, row) * core_window(row - ds_length, delay, ds_length)
        )
    return windowed


@kernel
def _signs(clear: Block, fit: Block) -> Block:
    """For each channel of the core: the pixel's sign, or 0 where the fit can be trusted to say."""
    signs = empty_block(len(clear) // 2)
    count = agreement = splat(0)
    for channel in range(len(signs)):
        value = load_complex(clear, channel) * unit_phasor(-fitted_phase(fit, channel))
        count += power(value) > 0
        agreement += (value * value).real / maximum(power(value), TINY)
        store(signs, channel, count)
    overall, is_trusted = 1 - 2 * (load(fit, AREA) < 0), agreement > _LEAST_AGREEMENT * count
    before = splat(0)
    for channel in range(len(signs)):
        is_inside, before = (load(signs, channel) > 0) * (before < count), load(signs, channel)
        store(signs, channel, where(is_trusted * is_inside, 0, overall))
    return signs


@kernel
def _rotate(spectrum: Block, reference: Block, fit: Block, signs: Block) -> Block:
    real, measured = empty_block(len(spectrum) // 2), load(fit, MEASURED)
    for channel in range(len(real)):
        value, phasor = load_complex(spectrum, channel), load_complex(reference, channel)
        place = channel * (len(signs) - 1) / (len(real) - 1)
        sign = load(signs, round(place))
        rotated = (value * conjugate(phasor)).real / sqrt(maximum(power(phasor), TINY))
        if any_lane(measured * abs(sign) < 1):
            fitted = unit_phasor(-fitted_phase(fit, place))
            sign = where(sign, sign, 1 - 2 * ((phasor * fitted).real < 0))
            store(real, channel, where(measured, sign * rotated, (value * fitted).real))
        else:
            store(real, channel, sign * rotated)
    return real
