"""The low-resolution complex spectrum of the samples around ZPD, from which phase is measured.

A *core* is a block of 2 ds rows with ZPD at row ds. Its channel k lies at k / ds of Nyquist. A
burst that comes `delay` samples late has the phase -pi delay k / ds.
"""

from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.fft import FourierPlan, fft_in_place
from drengine.steps.simd.functions import (
    TINY,
    empty_block,
    empty_blocks,
    largest_size,
    median_size,
    unit_phasor,
    zero_block,
)
from drengine.steps.simd.lanes import (
    Block,
    Blocks,
    Lanes,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    where,
)
from drengine.steps.simd.phasors import conjugate, load_complex, power, store_complex
from drengine.steps.simd.real_fft import RealPlan, inverse_real_fft, real_fft

_PARZEN_MEAN_SQUARE = 151 / 560
CORRELATED_CHANNELS = 1 / _PARZEN_MEAN_SQUARE
"""Under the window, this many neighbouring channels have as much noise as one."""
_NOISE_MARGIN_CHANNELS = 24


@kernel
def core_window(offset: int, delay: Lanes, ds_length: int) -> Lanes:
    """A Parzen window about the burst. It has no negative sidelobes to flip a weak channel."""
    u = minimum(abs(offset - delay) * (1 / (ds_length - abs(delay))), 1)
    return where(u < 0.5, 1 - 6 * u * u * (1 - u), 2 * (1 - u) * (1 - u) * (1 - u))


@kernel
def core_spectrum(core: Block, delay: Lanes, gain: Lanes, plan: RealPlan) -> Block:
    """Channels 0 to ds of the windowed core, as a complex block."""
    ds_length, period = len(core) // 2, empty_block(len(core))
    for offset in range(-ds_length, ds_length):
        value = gain * load(core, ds_length + offset) * core_window(offset, delay, ds_length)
        store(period, offset + len(core) * (offset < 0), value)
    return real_fft(period, plan)


@kernel
def turned_core(unwindowed: Block, phase: Block, plan: RealPlan) -> Block:
    """The core whose spectrum is `unwindowed`, with `phase` taken out. Its ends wrap round."""
    turned = empty_block(len(unwindowed))
    for channel in range(len(phase)):
        rotation = unit_phasor(-load(phase, channel))
        store_complex(turned, channel, load_complex(unwindowed, channel) * rotation)
    return inverse_real_fft(turned, plan)


@kernel
def noise_power(core: Block, gain: Lanes, spectrum: Block, low: int, high: int) -> Lanes:
    """The power that noise gives a channel near `low` to `high`.

    A burst leaves most samples quiet and a line most channels, so the lower estimate is right.
    """
    first = max(low - _NOISE_MARGIN_CHANNELS, 0)
    powers = empty_block(min(high + _NOISE_MARGIN_CHANNELS + 1, len(spectrum) // 2) - first)
    for row in range(len(powers)):
        store(powers, row, power(load_complex(spectrum, first + row)))
    # The constants turn medians of Gaussian noise into its sigma and its mean power.
    sigma = 1.48 * gain * median_size(core)
    from_samples = sigma * sigma * _PARZEN_MEAN_SQUARE * len(core)
    return maximum(minimum(1.44 * median_size(powers), from_samples), 1e-12)


@kernel
def whitened_spectra(
    cores: Blocks, delay: float, low: int, high: int, plan: RealPlan
) -> tuple[Blocks, Block]:
    """Channels `low` to `high` in units of the noise, and what each core was multiplied by."""
    spectra, scales = empty_blocks(len(cores), 2 * (high - low + 1)), empty_block(len(cores))
    for index in range(len(cores)):
        gain = 1 / maximum(largest_size(cores[index]), TINY)
        spectrum = core_spectrum(cores[index], splat(delay), gain, plan)
        whitening = 1 / sqrt(noise_power(cores[index], gain, spectrum, low, high))
        for row in range(spectra.shape[1]):
            store(spectra[index], row, whitening * load(spectrum, 2 * low + row))
        store(scales, index, where(gain < 0.5 / TINY, gain * whitening, 0))
    return spectra, scales


@kernel
def find_delay(
    spectrum: Block, low: int, high: int, floor: Lanes, expected: Lanes, plan: FourierPlan
) -> Lanes:
    """Where the envelope of the channels above `floor` peaks, within ds / 2 of ZPD."""
    size = len(plan.roots)
    work = zero_block(2 * size)
    for channel in range(low, high + 1):
        value = load_complex(spectrum, channel)
        store_complex(work, channel, conjugate(value) * (power(value) >= floor))
    fft_in_place(work, plan)
    reach = size // 4
    envelope = empty_block(2 * reach + 1)
    for offset in range(-reach, reach + 1):
        # Part of the window is undone. What is left prefers `expected` among equal beats.
        window = maximum(core_window(offset, expected, size // 2), 0.1)
        height = power(load_complex(work, plan.slots[offset + size * (offset < 0)]))
        store(envelope, reach + offset, height / sqrt(window))
    peak, delay = splat(0), expected
    for row in range(1, 2 * reach):
        before, here, after = load(envelope, row - 1), load(envelope, row), load(envelope, row + 1)
        vertex = 0.5 * (after - before) / maximum(2 * here - before - after, TINY)
        delay = where(here > peak, row - reach + maximum(minimum(vertex, 0.5), -0.5), delay)
        peak = maximum(here, peak)
    return delay
