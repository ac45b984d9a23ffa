"""Fits a polynomial to each pixel's phase, across separate bands and through sign changes.

The core's spectrum is Z(k) = S(k) exp(i phase(k)), where S is real and of either sign. The fit
minimises the sum over channels of |Z|^2 (arg Z - phase)^2, with the difference taken modulo pi.
"""

import math
from typing import NamedTuple

import numpy as np

from drengine.steps.phase.core_spectrum import (
    CORRELATED_CHANNELS,
    core_spectrum,
    find_delay,
    noise_power,
    turned_core,
)
from drengine.steps.phase.fit import (
    AREA,
    AREA_SIGMA,
    CENTRE,
    COEFFICIENTS,
    DELAY,
    DELAY_ERROR,
    FROM_LIGHT,
    MEASURED,
    MISFIT,
    RMS,
    WIDTH,
    fitted_phase,
)
from drengine.steps.phase.polynomial import fit_polynomial, polynomial_at, substituted
from drengine.steps.phase.unwrap import fit_unwrapped, integrated_slope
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
    unit_phasor,
    wrap,
    zero_block,
)
from drengine.steps.simd.lanes import (
    LANES,
    Block,
    Blocks,
    Lanes,
    any_lane,
    load,
    maximum,
    minimum,
    rint,
    splat,
    sqrt,
    store,
    where,
)
from drengine.steps.simd.phasors import load_complex, power, store_complex
from drengine.steps.simd.real_fft import RealPlan, plan_real, real_fft

BURST_POWER_RATIO = 20.0
"""Noise alone reaches this many times its mean power in about one channel of a million."""
_SURE_DELAY_RAD = 0.3
_NOISY_POWER_RATIO, _LIT_POWER_RATIO = 10.0, 15.0
_MOST_REFINEMENTS = 12
_SETTLED_RAD = 1e-3
_WINDOW_LOBE_CHANNELS = 6
_BLUR_RAD = 0.03
"""The window alone can leave this much between a phase and its fit."""
_CLEARLY_BETTER_NOISES = 30.0
_SAME_BURST_SAMPLES = 4.0
_NARROW_BAND = 0.25
_LINE_WIDTH = 1.55
"""The WIDTH that the window gives a lone line."""
_SLOPE_FLOOR_RAD = 0.002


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

    @property
    def channels(self) -> slice:
        """Those that are fitted."""
        return slice(self._plan.low, self._plan.high + 1)

    def plain_fits(self, blocks: int = 1, lanes: int = LANES) -> Blocks:
        """Of a symmetric, positive burst at ZPD."""
        fits = np.zeros((blocks, COEFFICIENTS + self.degree + 1, lanes), np.float32)
        fits[:, WIDTH], fits[:, RMS] = self.ds_length, np.nan
        return fits

    def fit_blocks(
        self,
        cores: Blocks,
        fallbacks: Blocks,
        least_power_ratio: float = BURST_POWER_RATIO,
        sure_power_ratio: float = 0.0,
    ) -> tuple[Blocks, Blocks]:
        """Return the fits, which are `fallbacks` in faint lanes, and the cores' complex spectra.

        Below `sure_power_ratio`, a fallback that was measured on other light stands if it fits.
        The spectra are in units of the noise, and zero where they are faint or out of bounds.
        """
        return _fit_each(cores, fallbacks, (least_power_ratio, sure_power_ratio), self._plan)


@kernel
def _fit_each(
    cores: Blocks, fallbacks: Blocks, ratios: tuple[float, float], plan: _Plan
) -> tuple[Blocks, Blocks]:
    fits = empty_blocks(len(cores), fallbacks.shape[1])
    spectra = empty_blocks(len(cores), cores.shape[1] + 2)
    for index in range(len(cores)):
        copy_rows(fallbacks[index], fits[index])
        _fit(cores[index], fits[index], spectra[index], ratios, plan)
    return fits, spectra


@kernel
def _fit(
    core: Block, fallback: Block, clear: Block, ratios: tuple[float, float], plan: _Plan
) -> None:
    """Replace `fallback` by the fit in the lanes that are bright enough, and fill `clear`."""
    ds_length, low, high = len(core) // 2, plan.low, plan.high
    gain = 1 / maximum(largest_size(core), TINY)
    # In steps, so that a bright pixel's own fit does not depend on small changes in the others.
    expected = (ds_length / 75) * rint(load(fallback, DELAY) * (75 / ds_length))
    expected = maximum(minimum(expected, ds_length / 2), -ds_length / 2)
    as_expected = core_spectrum(core, expected, gain, plan.real)
    noise = noise_power(core, gain, as_expected, low, high)
    store(fallback, AREA_SIGMA, _area_sigma(as_expected, fallback, low, high, noise))
    expected_peak = _peak_power(as_expected, low, high)
    floor = _noise_floor(noise, expected_peak)
    delay = find_delay(as_expected, low, high, floor, expected, plan.analytic)
    # A window that is off the burst tilts the phase of every line and band edge.
    spectrum = core_spectrum(core, delay, gain, plan.real)
    peak = maximum(_peak_power(spectrum, low, high), expected_peak)
    measured = peak > ratios[0] * noise
    is_dim = (peak > _LIT_POWER_RATIO * noise) * (peak < ratios[1] * noise)
    if any_lane(is_dim * load(fallback, FROM_LIGHT)):
        fits, area_sigma = _fits_within_noise(as_expected, fallback, noise, plan)
        fits *= is_dim * load(fallback, FROM_LIGHT)
        store(fallback, AREA_SIGMA, where(fits, area_sigma, load(fallback, AREA_SIGMA)))
        measured *= 1 - fits
    if any_lane(measured):
        fit, weights, is_near = _first_fit(fallback, as_expected, spectrum, delay, noise, plan)
        first, stop = _weighted_rows(weights)
        _refine(
            fit,
            core,
            gain,
            weights[first:stop],
            first,
            noise,
            is_near * _slope_doubt(fit),
            plan.real,
        )
        store(fit, MEASURED, 1)
        store(fit, FROM_LIGHT, 1)
        _put(fallback, fit, measured)
        _put(spectrum, as_expected, is_near)
    for channel in range(ds_length + 1):
        value = load_complex(spectrum, channel) * (1 / sqrt(noise))
        is_clear = (power(value) > BURST_POWER_RATIO) * int(low <= channel <= high)
        store_complex(clear, channel, value * is_clear)


@kernel
def _first_fit(
    fallback: Block, as_expected: Block, spectrum: Block, delay: Lanes, noise: Lanes, plan: _Plan
) -> tuple[Block, Block, Lanes]:
    """A fit, its channels' weights, and whether it starts from the fallback or from the envelope.

    The envelope's peak is not at ZPD if there is one line, or if the spectrum changes sign.
    """
    fit, weights = copy_block(fallback), _weights(spectrum, noise, plan)
    near, near_weights = copy_block(fallback), _weights(as_expected, noise, plan)
    total = _fit_freely(fit, spectrum, weights, delay, noise)
    near_total, opposed = _fit_near(near, as_expected, near_weights, noise)
    squares, near_squares = load(fit, RMS) * load(fit, RMS), load(near, RMS) * load(near, RMS)
    slack = _BLUR_RAD**2 + _CLEARLY_BETTER_NOISES * noise / near_total
    # Light is positive, unless that fits worse or other light has shown the phase.
    is_likely = maximum(opposed < 0.01, load(fallback, FROM_LIGHT))
    is_unsure = load(near, DELAY_ERROR) > _SURE_DELAY_RAD
    differs = maximum(is_unsure, abs(load(near, DELAY) - delay) > _SAME_BURST_SAMPLES)
    is_as_good = (near_squares < squares + slack) * is_likely * differs
    is_near = (near_total > 0.5 * total) * maximum(2 * near_squares + slack < squares, is_as_good)
    _put(fit, near, is_near)
    _put(weights, near_weights, is_near)
    return fit, weights, is_near


@kernel
def _put(target: Block, source: Block, lanes: Lanes) -> None:
    for row in range(len(target)):
        store(target, row, where(lanes, load(source, row), load(target, row)))


@kernel
def _area_sigma(spectrum: Block, fit: Block, low: int, high: int, noise: Lanes) -> Lanes:
    area = splat(0)
    for channel in range(low, high + 1):
        area += (load_complex(spectrum, channel) * unit_phasor(-fitted_phase(fit, channel))).real
    return area / sqrt(0.5 * CORRELATED_CHANNELS * (high - low + 1) * noise)


@kernel
def _fits_within_noise(
    spectrum: Block, fit: Block, noise: Lanes, plan: _Plan
) -> tuple[Lanes, Lanes]:
    """Whether the imaginary part of the channels with light is noise, and their AREA_SIGMA."""
    weights = _weights(spectrum, noise, plan)
    area = real = imaginary = used = splat(0)
    for channel in range(plan.low, plan.high + 1):
        value = load_complex(spectrum, channel) * unit_phasor(-fitted_phase(fit, channel))
        counts = load(weights, channel) > 0
        real, used = real + counts * value.real * value.real, used + counts
        area, imaginary = area + counts * value.real, imaginary + counts * value.imag * value.imag
    fits = (imaginary < noise * (used + 6 * CORRELATED_CHANNELS)) * (real > 3 * imaginary)
    return fits, area / sqrt(0.5 * minimum(used, CORRELATED_CHANNELS) * maximum(used, 1) * noise)


@kernel
def _weights(spectrum: Block, noise: Lanes, plan: _Plan) -> Block:
    peak, weights = _peak_power(spectrum, plan.low, plan.high), zero_block(len(spectrum) // 2)
    floor = maximum(_noise_floor(noise, peak), plan.weight_limit**2 * peak)
    for channel in range(plan.low, plan.high + 1):
        strength = power(load_complex(spectrum, channel))
        store(weights, channel, strength * (strength >= floor))
    return weights


@kernel
def _weighted_rows(weights: Block) -> tuple[int, int]:
    first, stop = 0, len(weights)
    while first < stop - 1 and not any_lane(load(weights, first) > 0):
        first += 1
    while first < stop - 1 and not any_lane(load(weights, stop - 1) > 0):
        stop -= 1
    return first, stop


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
def _measure(
    fit: Block, spectrum: Block, weights: Block, first: int, noise: Lanes
) -> tuple[Block, Block, Lanes]:
    """Fill the rows that need no fit. Return x and the phase from `first` on, and the weight."""
    total = moment = spread = splat(0)
    for row in range(len(weights)):
        total += load(weights, row)
        moment += load(weights, row) * (first + row)
    centre = moment / total
    for row in range(len(weights)):
        spread += load(weights, row) * (first + row - centre) * (first + row - centre)
    width = maximum(2 * sqrt(spread / total), 1)
    x, phase = empty_block(len(weights)), empty_block(len(weights))
    for row in range(len(weights)):
        store(x, row, (first + row - centre) / width)
        store(phase, row, argument(load_complex(spectrum, first + row)))
    store(fit, CENTRE, centre)
    store(fit, WIDTH, width)
    slope_error = sqrt(2 * CORRELATED_CHANNELS * noise / total + _SLOPE_FLOOR_RAD**2)
    store(fit, DELAY_ERROR, slope_error * centre / (width * _own_share(width)))
    return x, phase, total


@kernel
def _own_share(width: Lanes) -> Lanes:
    """How much of the slope is the light's. The rest says only where the window was put."""
    return maximum(1 - _LINE_WIDTH**2 / (width * width), 0.01)


@kernel
def _slope_doubt(fit: Block) -> Lanes:
    share = _own_share(load(fit, WIDTH))
    return 1 / (share * share)


@kernel
def _fit_freely(fit: Block, spectrum: Block, weights: Block, delay: Lanes, noise: Lanes) -> Lanes:
    """Fill `fit` for a burst at `delay`. Return the weights' sum."""
    ds_length, degree = len(weights) - 1, len(fit) - COEFFICIENTS - 1
    first, stop = _weighted_rows(weights)
    weights, line, never = weights[first:stop], empty_block(stop - first), splat(0)
    x, phase, total = _measure(fit, spectrum, weights, first, noise)
    for row in range(len(weights)):
        store(line, row, delay * (-math.pi * (first + row) / ds_length))

    # Between bands the phase is followed along the burst's delay, or else along its own slope. A
    # spectrum that changes sign jumps by pi. The later guesses have to be clearly better.
    best, rms, _ = fit_unwrapped(x, phase, weights, line, 2 * math.pi, degree, noise, never)
    curve = integrated_slope(x, phase, weights, line, degree, noise)
    for guide, period in ((curve, 2 * math.pi), (line, math.pi)):
        other, other_rms, _ = fit_unwrapped(x, phase, weights, guide, period, degree, noise, never)
        better = (3 * other_rms < rms) * (rms > _BLUR_RAD)
        rms = where(better, other_rms, rms)
        _put(best, other, better)
    copy_rows(best, fit[COEFFICIENTS:])
    store(fit, DELAY, delay)
    store(fit, RMS, rms)
    return total


@kernel
def _fit_near(fit: Block, spectrum: Block, weights: Block, noise: Lanes) -> tuple[Lanes, Lanes]:
    """Change `fit` by what the data demand. Return the weight, and its share of the other sign."""
    ds_length, degree = len(weights) - 1, len(fit) - COEFFICIENTS - 1
    first, stop = _weighted_rows(weights)
    weights, centre, width = weights[first:stop], load(fit, CENTRE), load(fit, WIDTH)
    x, phase, total = _measure(fit, spectrum, weights, first, noise)
    start = substituted(
        fit[COEFFICIENTS:], load(fit, WIDTH) / width, (load(fit, CENTRE) - centre) / width
    )
    for row in range(len(x)):
        store(phase, row, load(phase, row) - polynomial_at(start, load(x, row)))
    level = zero_block(len(x))
    change, rms, opposed = fit_unwrapped(
        x, phase, weights, level, math.pi, degree, noise, _slope_doubt(fit)
    )
    if degree:
        # In a narrow band, a small turn of the phase is the better measure of a small delay.
        share = load(fit, WIDTH) / load(fit, CENTRE)
        is_delay = (share < _NARROW_BAND) * (abs(load(change, 1)) <= 0)
        store(change, 1, load(change, 1) + is_delay * share * wrap(load(change, 0), math.pi))
    for order in range(degree + 1):
        store(fit, COEFFICIENTS + order, load(start, order) + load(change, order))
    if degree:
        moved = load(change, 1) * (-ds_length / math.pi) / load(fit, WIDTH)
        store(fit, DELAY, load(fit, DELAY) + moved)
    store(fit, RMS, rms)
    return total, opposed


@kernel
def _refine(
    fit: Block,
    core: Block,
    gain: Lanes,
    weights: Block,
    first: int,
    noise: Lanes,
    doubts_slope: Lanes,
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
        area = splat(0)
        for row in range(len(weights)):
            value = load_complex(spectrum, first + row)
            store(left, row, wrap(argument(value), math.pi))
            area += where(load(weights, row), value.real, 0)
        store(fit, AREA, where(moving, area / gain, load(fit, AREA)))
        change = fit_polynomial(x, left, weights, degree, noise, doubts_slope)
        for order in range(degree + 1):
            step = where(moving, load(change, order), 0)
            store(fit, COEFFICIENTS + order, load(fit, COEFFICIENTS + order) + step)
        moved = missed = splat(0)
        for row in range(len(weights)):
            weight, step = load(weights, row), polynomial_at(change, load(x, row))
            moved += where(weight, weight * step * step, 0)
            missed += where(weight, weight * (load(left, row) - step) * (load(left, row) - step), 0)
        store(fit, RMS, where(moving, sqrt(missed / total), load(fit, RMS)))
        misfit = sqrt(maximum(missed - noise * (2 * used + 16), 0) / total)
        store(fit, MISFIT, where(moving, misfit, load(fit, MISFIT)))
        moving = moving * (moved > _SETTLED_RAD**2 * total + noise)
        if not any_lane(moving):
            break
    store(fit, COEFFICIENTS, load(fit, COEFFICIENTS) + math.pi * (load(fit, AREA) < 0))
    store(fit, AREA, abs(load(fit, AREA)))
    if degree:
        store(fit, DELAY, load(fit, COEFFICIENTS + 1) * (-ds_length / math.pi) / load(fit, WIDTH))
