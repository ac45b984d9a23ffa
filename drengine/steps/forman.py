"""Forman's phase correction: convolution with a short function that undoes the fitted phase."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drengine.model.errors import BadDataError, BadParameterError
from drengine.steps.blocks import centred_samples, join_blocks, split_blocks
from drengine.steps.phase_fit import DELAY, RMS, PhaseFitter, channel_coefficients, fitted_phase
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.fft import FourierPlan, fft_in_place
from drengine.steps.simd.functions import TINY, empty_block, unit_phasor, zero_block
from drengine.steps.simd.lanes import Block, load, maximum, minimum, splat, sqrt, store
from drengine.steps.simd.phasors import load_complex, phasors, power, store_complex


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
    `high`, which are fractions of Nyquist.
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
        """Correct a (sample, ...) array. Its first and last `pcf_half_length` samples fade."""
        values, _ = centred_samples(interferogram, len(np.asarray(interferogram)))
        ds_length, margin = self.fitter.ds_length, max(self.half_length, 1)
        if not ds_length - 1 <= zpd_index <= len(values) - ds_length:
            raise BadDataError(
                f"{len(values)} samples with ZPD at {zpd_index} do not reach {ds_length} each side"
            )
        corrected, fits = [], []
        for block in split_blocks(values):
            padded = np.pad(block, ((margin, margin), (0, 0)))
            core = padded[margin + zpd_index - ds_length :][: 2 * ds_length]
            fit, spectrum = self.fitter.fit_block(core, self.fitter.plain_delay(0.0))
            corrected.append(convolve(padded, self.correction_function(fit, spectrum)[0]))
            fits.append(fit)
        fit = join_blocks(fits, values.shape[1:])
        symmetric = join_blocks(corrected, values.shape[1:])
        return PhaseCorrection(symmetric, channel_coefficients(fit), fit[RMS])

    def correction_function(self, fit: Block, spectrum: Block) -> tuple[Block, Block]:
        """The taps for `convolve`, and one row: the most that they leave wrong in any channel of
        the core's `spectrum`, as a fraction of its peak."""
        return _correction_function(fit, spectrum, self.half_length, self.fitter.plan)


@kernel
def _correction_function(
    fit: Block, spectrum: Block, half_length: int, plan: FourierPlan
) -> tuple[Block, Block]:
    size = len(plan.roots)
    work = zero_block(2 * size)
    for channel in range(size // 2 + 1):
        rotation = unit_phasor(fitted_phase(fit, channel))
        store_complex(work, channel, rotation * ((2 if 0 < channel < size // 2 else 1) / size))
    fft_in_place(work, plan)

    # Cutting the function off square would ripple through the whole band. The taper is flat on
    # top and centred on the function's peak, so that it takes nothing from the gain.
    taps, check = empty_block(2 * half_length + 1), zero_block(2 * size)
    peak = maximum(minimum(-load(fit, DELAY), 0.75 * half_length), -0.75 * half_length)
    for lag in range(-half_length, half_length + 1):
        u = (lag - peak) / (half_length - abs(peak))
        bell = maximum(1 - u * u, 0)
        bell = bell * bell * bell
        index = lag + size * (lag < 0)
        tap = load(work, 2 * plan.slots[index]) * bell * (2 - bell)
        store(taps, half_length - lag, tap)
        store_complex(check, index, phasors(tap, splat(0)))

    fft_in_place(check, plan)
    highest = worst = splat(0)
    for channel in range(size // 2 + 1):
        before = load_complex(spectrum, channel)
        after = before * load_complex(check, plan.slots[channel])
        height = sqrt(power(before))
        # Noise turns a channel too, and that costs it up to about 4 / height.
        worst = maximum(abs(height - abs(after.real)) - 4 / height, worst)
        highest = maximum(height, highest)
    error = empty_block(1)
    store(error, 0, worst / maximum(highest, TINY))
    return taps, error


@kernel
def convolve(block: Block, taps: Block) -> Block:
    """Slide each lane's taps along its column, wherever all of them fit."""
    result = empty_block(len(block) - len(taps) + 1)
    # Eight sums at once keep the multipliers busy and load each sample only once per tap.
    whole = len(result) - len(result) % 8
    for row in range(0, whole, 8):
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0)
        x0, x1, x2, x3 = (
            load(block, row),
            load(block, row + 1),
            load(block, row + 2),
            load(block, row + 3),
        )
        x4, x5, x6 = load(block, row + 4), load(block, row + 5), load(block, row + 6)
        for lag in range(len(taps)):
            tap, x7 = load(taps, lag), load(block, row + lag + 7)
            s0, s1, s2, s3 = s0 + tap * x0, s1 + tap * x1, s2 + tap * x2, s3 + tap * x3
            s4, s5, s6, s7 = s4 + tap * x4, s5 + tap * x5, s6 + tap * x6, s7 + tap * x7
            x0, x1, x2, x3, x4, x5, x6 = x1, x2, x3, x4, x5, x6, x7
        for offset, total in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
            store(result, row + offset, total)
    for row in range(whole, len(result)):
        total = splat(0)
        for lag in range(len(taps)):
            total += load(taps, lag) * load(block, row + lag)
        store(result, row, total)
    return result
