"""Phase removal in the spectrum: Mertz's measured phase, or the magnitude."""

from drengine.steps.phase_fit import DELAY, MEASURED, fitted_phase
from drengine.steps.phase_spectrum import core_window
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.functions import TINY, empty_block, largest_size, unit_phasor, zero_block
from drengine.steps.simd.lanes import Block, any_lane, load, maximum, minimum, sqrt, store, where
from drengine.steps.simd.phasors import conjugate, load_complex, power
from drengine.steps.transform import Transform


def mertz_block(spectrum: Block, core: Block, fit: Block, transform: Transform) -> Block:
    """Turn a complex spectrum back by the core's phase, or by `fit` where it was too faint."""
    reference = transform.fourier_block(_windowed_period(core, fit, transform.channels))
    return _rotate(spectrum, reference, fit, len(core) // 2)


@kernel
def magnitude_block(spectrum: Block) -> Block:
    # Scaled, because squares of signals in watts are too small for float32.
    largest = maximum(largest_size(spectrum), TINY)
    gain, magnitude = 1 / largest, empty_block(len(spectrum) // 2)
    for channel in range(len(magnitude)):
        store(magnitude, channel, largest * sqrt(power(load_complex(spectrum, channel) * gain)))
    return magnitude


@kernel
def _windowed_period(core: Block, fit: Block, channels: int) -> Block:
    ds_length, period = len(core) // 2, zero_block(2 * (channels - 1))
    gain = 1 / maximum(largest_size(core), TINY)
    delay = maximum(minimum(load(fit, DELAY), ds_length / 2), -ds_length / 2)
    for offset in range(-ds_length, ds_length):
        value = gain * load(core, ds_length + offset) * core_window(offset, delay, ds_length)
        store(period, offset % len(period), load(period, offset % len(period)) + value)
    return period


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
