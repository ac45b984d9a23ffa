"""Forman's phase correction: convolution with a short function that undoes the fitted phase."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drengine.model.errors import BadDataError, BadParameterError
from drengine.steps.blocks import centred_samples, join_blocks, split_blocks
from drengine.steps.phase.convolve import convolve, plan_convolution
from drengine.steps.phase.fit import (
    CENTRE,
    COEFFICIENTS,
    DELAY,
    MEASURED,
    RMS,
    WIDTH,
    channel_coefficients,
    fitted_phase,
)
from drengine.steps.phase.fitter import PhaseFitter
from drengine.steps.phase.polynomial import polynomial_at
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.fft import FourierPlan
from drengine.steps.simd.functions import (
    TINY,
    empty_block,
    empty_blocks,
    largest_size,
    unit_phasor,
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
from drengine.steps.simd.real_fft import RealPlan, inverse_real_fft, real_fft

_LONG_FUNCTION, _BAND_WIDTHS = 128, 1.25
_GOOD_ERROR, _LEAST_SHARE = 0.003, 0.1


@dataclass(frozen=True)
class PhaseCorrection:
    """Symmetric interferograms, and the phase that was taken out of them."""

    interferogram: NDArray[np.float32]
    coefficients: NDArray[np.float64]
    """In rising powers of the channel index, which is `ds_length` at Nyquist."""
    rms: NDArray[np.float32]


class PhaseCorrector:
    """Makes evenly sampled interferograms symmetric about ZPD.

    The phase is measured on `ds_length` samples each side of ZPD, and fitted between `low` and
    `high`, which are fractions of Nyquist. The fit is a polynomial of `degree`, and leaves out
    channels below `weight_limit` of the peak. `pcf_half_length` is half the length of the
    correction function, in samples.
    """

    def __init__(
        self,
        ds_length: int = 300,
        pcf_half_length: int = 60,
        degree: int = 2,
        weight_limit: float = 0.1,
        low: float = 0.0,
        high: float = 1.0,
    ) -> None:
        if not 1 <= pcf_half_length <= ds_length or ds_length < 2:
            raise BadParameterError(
                f"pcf_half_length ({pcf_half_length}) must be from 1 to ds_length ({ds_length}), "
                "which must be at least 2"
            )
        self.fitter = PhaseFitter(ds_length, degree, weight_limit, low, high)
        self.half_length = pcf_half_length

    def __call__(self, interferogram: ArrayLike, zpd_index: int) -> PhaseCorrection:
        """Correct a (sample, ...) array whose ZPD is at the sample `zpd_index`.

        Returns the symmetric `interferogram`, whose first and last `pcf_half_length` samples fade,
        and the phase's `coefficients` and `rms`.
        """
        values, _ = centred_samples(interferogram, len(np.asarray(interferogram)))
        ds_length, margin = self.fitter.ds_length, self.half_length
        if not ds_length - 1 <= zpd_index <= len(values) - ds_length:
            raise BadDataError(
                f"{len(values)} samples with ZPD at {zpd_index} do not reach {ds_length} each side"
            )
        padded = np.pad(split_blocks(values), ((0, 0), (margin, margin), (0, 0)))
        cores = padded[:, margin + zpd_index - ds_length :][:, : 2 * ds_length].copy()
        fits, spectra = self.fitter.fit_blocks(cores, self.fitter.plain_fits(len(cores)))
        plan = plan_convolution(padded.shape[1], 2 * margin + 1)
        corrected, _ = self.correct(padded, slice(0, padded.shape[1]), fits, spectra, plan)
        fit = join_blocks(fits, values.shape[1:])
        symmetric = join_blocks(corrected, values.shape[1:])
        return PhaseCorrection(symmetric, channel_coefficients(fit), fit[RMS])

    def correct(
        self, blocks: Blocks, rows: slice, fits: Blocks, spectra: Blocks, plan: FourierPlan
    ) -> tuple[Blocks, Block]:
        """Take the fitted phase out of `rows`, which lose the function's half length at each end.

        Also return a row for each block: the most that is left wrong in any channel of the core's
        spectrum, as a fraction of its peak.
        """
        return _correct(
            blocks,
            rows.start,
            rows.stop,
            fits,
            spectra,
            self.half_length,
            self.fitter.fourier,
            plan,
        )

    def own_errors(self, fits: Blocks, spectra: Blocks) -> Block:
        """Like those of `correct`, but only what comes of the function's being cut short."""
        return _errors(fits, _as_fitted(fits, spectra), self.half_length, self.fitter.fourier)


def needed_half_length(fitter: PhaseFitter, fits: Blocks, spectra: Blocks, least: int) -> int:
    """Of a function that corrects these fits about as well as the longest would."""
    lengths = [least]
    while lengths[-1] < fitter.ds_length:
        lengths.append(min(3 * lengths[-1] // 2 + 1, fitter.ds_length))
    # Only the function's own error counts, so the spectra are given the fits' phases.
    ideal = _as_fitted(fits, spectra)
    for length in lengths:
        errors = _errors(fits, ideal, length, fitter.fourier)[fits[:, MEASURED] > 0]
        if not len(errors) or np.quantile(errors, 0.9) < _GOOD_ERROR:
            break
    return length


@kernel
def _as_fitted(fits: Blocks, spectra: Blocks) -> Blocks:
    ideal = empty_blocks(len(spectra), spectra.shape[1])
    for index in range(len(spectra)):
        least = _LEAST_SHARE * largest_size(spectra[index])
        for channel in range(spectra.shape[1] // 2):
            height = sqrt(power(load_complex(spectra[index], channel)))
            height = 1e3 * height * (height > least)
            store_complex(
                ideal[index], channel, unit_phasor(fitted_phase(fits[index], channel)) * height
            )
    return ideal


@kernel
def _errors(fits: Blocks, spectra: Blocks, half_length: int, plan: RealPlan) -> Block:
    errors = empty_block(len(fits))
    for index in range(len(fits)):
        store(errors, index, _best_function(fits[index], spectra[index], half_length, plan)[1])
    return errors


@kernel
def _correct(
    blocks: Blocks,
    first: int,
    stop: int,
    fits: Blocks,
    spectra: Blocks,
    half_length: int,
    core_plan: RealPlan,
    convolution_plan: FourierPlan,
) -> tuple[Blocks, Block]:
    corrected = empty_blocks(len(blocks), stop - first - 2 * half_length)
    errors = empty_block(len(blocks))
    for index in range(len(blocks)):
        taps, error = _best_function(fits[index], spectra[index], half_length, core_plan)
        store(errors, index, error)
        convolve(blocks[index][first:stop], taps, convolution_plan, corrected[index])
    return corrected, errors


@kernel
def _best_function(
    fit: Block, spectrum: Block, half_length: int, plan: RealPlan
) -> tuple[Block, Lanes]:
    """And its worst error. A narrow band's bend grows steep outside it, and a short function smears
    that into the band. There the phase is better continued straight."""
    taps = _correction_function(fit, half_length, plan, np.inf)
    error = _worst_error(taps, spectrum, plan)
    if any_lane(error > _GOOD_ERROR):
        others = _correction_function(fit, half_length, plan, _BAND_WIDTHS)
        other_error = _worst_error(others, spectrum, plan)
        is_better = (error > _GOOD_ERROR) * (2 * other_error < error)
        for row in range(len(taps)):
            store(taps, row, where(is_better, load(others, row), load(taps, row)))
        error = where(is_better, other_error, error)
    return taps, error


@kernel
def _correction_function(fit: Block, half_length: int, plan: RealPlan, widths: float) -> Block:
    """The phase goes straight on beyond `widths` from the fit's centre."""
    ds_length, terms = len(plan.half.roots), fit[COEFFICIENTS:]
    response = empty_block(2 * (ds_length + 1))
    for channel in range(ds_length + 1):
        x = (channel - load(fit, CENTRE)) / load(fit, WIDTH)
        end = maximum(minimum(x, widths), -widths)
        phase = polynomial_at(terms, end)
        if widths < np.inf:
            phase += (x - end) * (polynomial_at(terms, end + 0.5) - polynomial_at(terms, end - 0.5))
        store_complex(response, channel, unit_phasor(-phase))
    function = inverse_real_fft(response, plan)

    # Cutting the function off square would ripple through the whole band. The taper is flat on
    # top and centred on the function's peak, so that it takes nothing from the gain.
    taps = empty_block(2 * half_length + 1)
    peak = maximum(minimum(-load(fit, DELAY), 0.75 * half_length), -0.75 * half_length)
    level = 0.5 * (half_length > _LONG_FUNCTION)  # A long one is there for a dispersed burst.
    for lag in range(-half_length, half_length + 1):
        u = maximum(abs(lag - peak) / (half_length - abs(peak)) - level, 0) * (1 / (1 - level))
        bell = maximum(1 - u * u, 0)
        bell = bell * bell * bell
        tap = load(function, lag + len(function) * (lag < 0)) * bell * (2 - bell)
        store(taps, half_length - lag, tap)
    return taps


@kernel
def _worst_error(taps: Block, spectrum: Block, plan: RealPlan) -> Lanes:
    half_length, function = len(taps) // 2, zero_block(len(spectrum) - 2)
    for lag in range(-half_length, half_length + 1):
        store(function, lag + len(function) * (lag < 0), load(taps, half_length - lag))
    response = real_fft(function, plan)
    highest = worst = splat(0)
    for channel in range(len(spectrum) // 2):
        before = load_complex(spectrum, channel)
        after, height = before * load_complex(response, channel), sqrt(power(before))
        # Noise turns a channel too, and that costs it up to about 8 / height.
        worst = maximum(abs(height - abs(after.real)) - 8 / height, worst)
        highest = maximum(height, highest)
    return worst / maximum(highest, TINY)
