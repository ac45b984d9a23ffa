"""Phase removal in the spectrum: Mertz's measured phase, the magnitude, or only the sign."""

import numpy as np

from drengine.steps.phase.core_spectrum import core_window
from drengine.steps.phase.fit import DELAY, MEASURED, fitted_phase
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.functions import TINY, empty_block, largest_size, unit_phasor
from drengine.steps.simd.lanes import (
    Block,
    Blocks,
    any_lane,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    where,
)
from drengine.steps.simd.phasors import conjugate, load_complex, power
from drengine.steps.spectra.transform import Transform


def mertz_block(spectrum: Block, core: Block, fit: Block, transform: Transform) -> Block:
    """Turn a complex spectrum back by the core's phase, or by `fit` where it was too faint."""
    ones = np.ones(len(core), np.float32)
    reference = transform.fourier_block(_windowed(core, fit), ones, len(core) // 2)
    return _rotate(spectrum, reference, fit, len(core) // 2)


def upright_blocks(spectra: Blocks) -> Blocks:
    """Turn over the spectra that are clearly negative, which noise alone never is, in place."""
    for spectrum in spectra:
        squares = np.square(spectrum, dtype=np.float64)
        is_negative = np.sum(squares, axis=0, where=spectrum < 0) > 0.75 * squares.sum(axis=0)
        np.negative(spectrum, out=spectrum, where=is_negative)
    return spectra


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
def _rotate(spectrum: Block, reference: Block, fit: Block, ds_length: int) -> Block:
    real, measured = empty_block(len(spectrum) // 2), load(fit, MEASURED)
    for channel in range(len(real)):
        value, phasor = load_complex(spectrum, channel), load_complex(reference, channel)
        rotated = (value * conjugate(phasor)).real / sqrt(maximum(power(phasor), TINY))
        if any_lane(measured < 1):
            phasor = unit_phasor(-fitted_phase(fit, channel * ds_length / (len(real) - 1)))
            rotated = where(measured, rotated, (value * phasor).real)
        store(real, channel, rotated)
    return real
