"""Fits a polynomial to each pixel's phase, across separate bands and through sign changes.

A *fit* is a block whose rows are named below. Its polynomial is in powers of
(channel - CENTRE) / WIDTH, which keeps a narrow band's coefficients small enough for float32.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drengine.steps.phase.core_spectrum import (
    core_spectrum,
    find_delay,
    noise_power,
    turned_core,
)
from drengine.steps.phase.polynomial import fit_polynomial, polynomial_at
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.fft import FourierPlan, plan_fourier
from drengine.steps.simd.functions import (
    TINY,
    argument,
    copy_block,
    copy_rows,
    empty_block,
    empty_blocks,
    largest_size,
    wrap,
    zero_block,
)
from drengine.steps.simd.lanes import (
    Block,
    Blocks,
    Lanes,
    any_lane,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    where,
)
from drengine.steps.simd.phasors import load_complex, power, store_complex
from drengine.steps.simd.real_fft import RealPlan, plan_real, real_fft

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
COEFFICIENTS = 6

BURST_POWER_RATIO = 20.0
"""Noise alone reaches this many times its mean power in about one channel of a million."""
_NOISY_POWER_RATIO = 10.0
_UNWRAP_POWER_FRACTION = 0.01
_MOST_REFINEMENTS = 12
_SETTLED_RAD = 1e-3
_WINDOW_LOBE_CHANNELS = 6


class _Plan(NamedTuple):
    low: int
    high: int
    """The first and last channel of the fit."""
    weight_limit: float
    real: RealPlan
    analytic: FourierPlan


class PhaseFitter:
    """Fits the phase between `low` and `high`, which are fractions of Nyquist."""

    def __init__(
        self, ds_length: int, degree: int, weight_limit: float, low: float, high: float
    ) -> None:
        self.ds_length, self.degree, self.fourier = ds_length, degree, plan_real(ds_length)
        first, last = math.floor(low * ds_length + 1e-9), math.ceil(high * ds_length - 1e-9)
        # The window spreads even a line over several channels. 0 and ds are real in any phase.
        widening = max(_WINDOW_LOBE_CHANNELS - (last - first) + 1, 0) // 2
        first = min(max(first - widening, 1), ds_length - 1)
        last = min(max(last + widening, first), ds_length - 1)
        self._plan = _Plan(
            first, last, float(weight_limit), self.fourier, plan_fourier(2 * ds_length)
        )

    def plain_fit(self) -> NDArray[np.float32]:
        """One lane of the fit that describes a symmetric, positive burst at ZPD."""
        fit = np.zeros(COEFFICIENTS + self.degree + 1, np.float32)
        fit[WIDTH], fit[RMS] = self.ds_length, np.nan
        return fit

    def fit_blocks(
        self, cores: Blocks, fallbacks: Blocks, least_power_ratio: float = BURST_POWER_RATIO
    ) -> tuple[Blocks, Blocks]:
        """Return the fits, which are `fallbacks` in faint lanes, and the cores' complex spectra.

        The spectra are in units of the noise, and zero where they are faint or out of bounds.
        """
        return _fit_each(cores, fallbacks, least_power_ratio, self._plan)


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


@kernel
def _fit_each(
    cores: Blocks, fallbacks: Blocks, least_power_ratio: float, plan: _Plan
) -> tuple[Blocks, Blocks]:
    fits = empty_blocks(len(cores), fallbacks.shape[1])
    spectra = empty_blocks(len(cores), cores.shape[1] + 2)
    for index in range(len(cores)):
        copy_rows(fallbacks[index], fits[index])
        _fit(cores[index], fits[index], spectra[index], least_power_ratio, plan)
    return fits, spectra


@kernel
def _fit(core: Block, fallback: Block, clear: Block, least_power_ratio: float, plan: _Plan) -> None:
    """Replace `fallback` by the fit in the lanes that are bright enough, and fill `clear`."""
    ds_length, low, high = len(core) // 2, plan.low, plan.high
    gain = 1 / maximum(largest_size(core), TINY)
    expected = maximum(minimum(load(fallback, DELAY), ds_length / 2), -ds_length / 2)
    spectrum = core_spectrum(core, expected, gain, plan.real)
    noise = noise_power(core, gain, spectrum, low, high)
    floor = _noise_floor(noise, _peak_power(spectrum, low, high))
    delay = find_delay(spectrum, low, high, floor, expected, plan.analytic)
    # A window that is off the burst tilts the phase of every line and band edge.
    spectrum = core_spectrum(core, delay, gain, plan.real)
    peak = _peak_power(spectrum, low, high)
    floor = maximum(_noise_floor(noise, peak), plan.weight_limit**2 * peak)
    for channel in range(ds_length + 1):
        value = load_complex(spectrum, channel) * (1 / sqrt(noise))
        is_clear = (power(value) > BURST_POWER_RATIO) * int(low <= channel <= high)
        store_complex(clear, channel, value * is_clear)
    measured = peak > least_power_ratio * noise
    if not any_lane(measured):
        return

    weights = zero_block(ds_length + 1)
    first, last = high, low
    for channel in range(low, high + 1):
        strength = power(load_complex(spectrum, channel))
        store(weights, channel, strength * (strength >= floor))
        if any_lane(strength >= floor):
            first, last = min(first, channel), channel
    fit = empty_block(len(fallback))
    _fit_channels(fit, spectrum, weights[first : last + 1], first, delay, noise)
    _refine(fit, core, gain, weights[first : last + 1], first, noise, plan.real)
    store(fit, MEASURED, 1)
    for row in range(len(fit)):
        store(fallback, row, where(measured, load(fit, row), load(fallback, row)))


@kernel
def _peak_power(spectrum: Block, low: int, high: int) -> Lanes:
    peak = splat(0)
    for channel in range(low, high + 1):
        peak = maximum(power(load_complex(spectrum, channel)), peak)
    return peak


@kernel
def _noise_floor(noise: Lanes, peak: Lanes) -> Lanes:
    """Weaker channels have no phase of their own, but a faint pixel keeps its best ones."""
    return minimum(_NOISY_POWER_RATIO * noise, 0.25 * peak)


@kernel
def _fit_channels(
    fit: Block, spectrum: Block, weights: Block, first: int, delay: Lanes, noise: Lanes
) -> None:
    """Fill `fit` from the channels that start at `first` and have these weights."""
    ds_length, degree = len(spectrum) // 2 - 1, len(fit) - COEFFICIENTS - 1
    total = moment = spread = splat(0)
    for row in range(len(weights)):
        total += load(weights, row)
        moment += load(weights, row) * (first + row)
    centre = moment / total
    for row in range(len(weights)):
        spread += load(weights, row) * (first + row - centre) * (first + row - centre)
    width = maximum(2 * sqrt(spread / total), 1)
    x, phase, line = empty_block(len(weights)), empty_block(len(weights)), empty_block(len(weights))
    for row in range(len(weights)):
        store(x, row, (first + row - centre) / width)
        store(phase, row, argument(load_complex(spectrum, first + row)))
        store(line, row, delay * (-math.pi * (first + row) / ds_length))

    # Between bands the phase is followed along the burst's delay, or else along its own slope. A
    # spectrum that changes sign jumps by pi. The later guesses have to be clearly better.
    best, rms = _fit_unwrapped(x, phase, weights, line, 2 * math.pi, degree, noise)
    curve = _integrated_slope(x, phase, weights, line, degree, noise)
    for guide, period in ((curve, 2 * math.pi), (line, math.pi)):
        other, other_rms = _fit_unwrapped(x, phase, weights, guide, period, degree, noise)
        better = (3 * other_rms < rms) * (rms > 0.03)
        rms = where(better, other_rms, rms)
        for order in range(degree + 1):
            store(best, order, where(better, load(other, order), load(best, order)))

    for order in range(degree + 1):
        store(fit, COEFFICIENTS + order, load(best, order))
    store(fit, CENTRE, centre)
    store(fit, WIDTH, width)
    store(fit, DELAY, delay)


@kernel
def _refine(
    fit: Block,
    core: Block,
    gain: Lanes,
    weights: Block,
    first: int,
    noise: Lanes,
    plan: RealPlan,
) -> None:
    """Take the fitted phase out of the core and fit what is left, until nothing is.

    The window blurs the phase at band edges and between lines. Little phase gives little blur.
    """
    ds_length, degree = len(core) // 2, len(fit) - COEFFICIENTS - 1
    x, left = empty_block(len(weights)), empty_block(len(weights))
    phase = empty_block(ds_length + 1)
    total = used = splat(0)
    for row in range(len(weights)):
        store(x, row, (first + row - load(fit, CENTRE)) / load(fit, WIDTH))
        total, used = total + load(weights, row), used + (load(weights, row) > 0)
    unwindowed, moving = real_fft(copy_block(core), plan), total > 0
    for _ in range(_MOST_REFINEMENTS):
        for channel in range(len(phase)):
            store(phase, channel, fitted_phase(fit, channel))
        spectrum = core_spectrum(turned_core(unwindowed, phase, plan), splat(0), gain, plan)
        for row in range(len(weights)):
            store(left, row, wrap(argument(load_complex(spectrum, first + row)), math.pi))
        change = fit_polynomial(x, left, weights, degree, noise)
        for order in range(degree + 1):
            step = where(moving, load(change, order), 0)
            store(fit, COEFFICIENTS + order, load(fit, COEFFICIENTS + order) + step)
        moved = missed = splat(0)
        for row in range(len(weights)):
            weight, step = load(weights, row), polynomial_at(change, load(x, row))
            moved += where(weight, weight * step * step, 0)
            missed += where(weight, weight * (load(left, row) - step) * (load(left, row) - step), 0)
        store(fit, RMS, where(moving, sqrt(missed / total), load(fit, RMS)))
        misfit = sqrt(maximum(missed - 2 * noise * used, 0) / total)
        store(fit, MISFIT, where(moving, misfit, load(fit, MISFIT)))
        moving = moving * (moved > _SETTLED_RAD**2 * total + noise)
        if not any_lane(moving):
            break
    if degree:
        store(fit, DELAY, load(fit, COEFFICIENTS + 1) * (-ds_length / math.pi) / load(fit, WIDTH))


@kernel
def _integrated_slope(
    x: Block, phase: Block, weights: Block, line: Block, degree: int, noise: Lanes
) -> Block:
    """A phase curve, up to a constant, from a fit to steps between neighbouring channels."""
    steps, step_weights = zero_block(len(x)), zero_block(len(x))
    for row in range(1, len(x)):
        step = load(phase, row) - load(phase, row - 1) - (load(line, row) - load(line, row - 1))
        store(steps, row, wrap(step, 2 * math.pi))
        store(step_weights, row, minimum(load(weights, row), load(weights, row - 1)))
    slope = fit_polynomial(x, steps, step_weights, max(degree - 1, 0), noise)
    curve, bend = empty_block(len(x)), splat(0)
    started = splat(0)
    for row in range(len(x)):
        bend += where(started, polynomial_at(slope, load(x, row)), 0)
        started = maximum(started, load(weights, row) > 0)
        store(curve, row, load(line, row) + bend)
    return curve


@kernel
def _fit_unwrapped(
    x: Block, phase: Block, weights: Block, guide: Block, period: float, degree: int, noise: Lanes
) -> tuple[Block, Lanes]:
    """Fit `phase`, known modulo `period`, after following it along `guide`. Also its RMS."""
    unwrapped, strong = empty_block(len(x)), empty_block(len(x))
    # Only strong channels lead: one slip among weak ones would shift all that follow.
    least, offset = _UNWRAP_POWER_FRACTION * largest_size(weights), splat(0)
    for row in range(len(x)):
        leads = load(weights, row) >= least
        offset += where(leads, wrap(load(phase, row) - load(guide, row) - offset, period), 0)
        store(unwrapped, row, load(guide, row) + offset)
        store(strong, row, leads * load(weights, row))
    coefficients = fit_polynomial(x, unwrapped, strong, degree, noise)
    for row in range(len(x)):
        model = polynomial_at(coefficients, load(x, row))
        store(unwrapped, row, model + wrap(load(phase, row) - model, period))
    coefficients = fit_polynomial(x, unwrapped, weights, degree, noise)

    total = squares = area = splat(0)
    for row in range(len(x)):
        weight = load(weights, row)
        error = load(phase, row) - polynomial_at(coefficients, load(x, row))
        total += weight
        squares += where(weight, weight * wrap(error, period) * wrap(error, period), 0)
        area += where(weight, sqrt(weight) * (0.5 * math.pi - abs(wrap(error, 2 * math.pi))), 0)
    store(coefficients, 0, load(coefficients, 0) + math.pi * (area < 0))
    return coefficients, sqrt(squares / total)
