"""From even interferograms to complex spectra in the band, on one scale for all pixels."""

import copy
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.model.errors import BadParameterError
from drengine.steps.interferograms.complex_filter import (
    FilterWishes,
    decimated_length,
    design_filter,
    filter_and_decimate,
    filter_errors,
    most_decimation,
)
from drengine.steps.simd.lanes import LANES, Block
from drengine.steps.spectra.apodize import apodization_window
from drengine.steps.spectra.chirp_z import Chirps, chirp_z, chirps_for, plan_chirp_z, real_chirp_z

Spectra = NDArray[Any]


class BandTransform:
    """Of the samples from `half_length` steps before ZPD to one fewer after it.

    `least_factor` is that of the pixel furthest off the axis, which sees the band lowest. With
    `phase_length`, each spectrum is turned by the phase of that many samples on each side.
    """

    def __init__(
        self,
        step_cm: float,
        half_length: int,
        band: tuple[float, ...],
        apodization: str,
        zero_fill: int = 1,
        decimation: int = 1,
        *,
        least_factor: float = 1.0,
        phase_length: int | None = None,
        wishes: FilterWishes | None = None,
    ) -> None:
        self._factor = decimation
        self.spacing = 0.5 / step_cm / (half_length * zero_fill)
        first, last = math.ceil(band[0] / self.spacing - 1e-9), int(band[1] / self.spacing + 1e-9)
        if last - first < 2:
            raise BadParameterError(
                f"band holds too few channels: they are {self.spacing:g} cm-1 apart"
            )
        self.wavenumber = self.spacing * np.arange(first, last + 1, dtype=np.float64)
        self.turns = self.wavenumber * step_cm
        """Each channel's cycles per sample."""
        offsets = np.arange(-half_length, half_length)
        window = apodization_window(apodization, offsets / half_length)
        self._weights = (window / (2 * half_length)).astype(np.float32)
        self._core_weights = self._hamming(phase_length) if phase_length else None

        self.taps: NDArray[np.complex64] | None = None
        if decimation > 1 or any(wishes or ()):
            self._design_filter(least_factor * self.turns[0], self.turns[-1], wishes)
        start, count = float(-half_length), len(offsets)
        if self.taps is not None:
            start = (start - (len(self.taps) - 1) / 2) / self._factor
            count = decimated_length(count, len(self.taps), self._factor)
        turns = self.spacing * step_cm * self._factor
        self._plan = plan_chirp_z(start, count, first, len(self.wavenumber), turns)

    def chirps(self, factors: NDArray[np.float64]) -> Chirps:
        return chirps_for(self._plan, factors)

    def spectrum(self, block: Block, chirps: Chirps) -> Block:
        """A complex block."""
        spectrum = self._transformed(block, self._weights, chirps)
        if self._core_weights is None:
            return spectrum
        phase = np.angle(as_complex(self._transformed(block, self._core_weights, chirps)))
        return as_block(as_complex(spectrum) * np.exp(-1j * phase))

    def of_the_core(self, length: int) -> "BandTransform":
        """The same under a Hamming window of `length` samples each side, which shows the phase."""
        core = copy.copy(self)
        core._weights, core._core_weights = self._hamming(length), None
        return core

    def _hamming(self, length: int) -> NDArray[np.float32]:
        half_length = len(self._weights) // 2
        along = np.arange(-half_length, half_length) / min(length, half_length)
        return apodization_window("hamming", along).astype(np.float32)

    def _transformed(self, block: Block, weights: NDArray[np.float32], chirps: Chirps) -> Block:
        if self.taps is None:
            return real_chirp_z(block, weights, chirps, self._plan)
        decimated = filter_and_decimate(block, self._factor * weights, self.taps, self._factor)
        return chirp_z(decimated, chirps, self._plan)

    def _design_filter(self, low: float, high: float, wishes: FilterWishes | None) -> None:
        if self._factor > (most := most_decimation(low, high)):
            raise BadParameterError(
                f"decimation={self._factor} would fold the band onto itself; it allows {most}"
            )
        design = low, high, self._factor, wishes or FilterWishes()
        self.taps = design_filter(*design)
        self.ripple, self.leak = filter_errors(self.taps, *design)


def as_complex(block: Block) -> Spectra:
    values = np.empty((len(block) // 2, *block.shape[1:]), np.complex64)
    values.real, values.imag = block[0::2], block[1::2]
    return values


def as_block(spectra: Spectra) -> Block:
    return np.stack((spectra.real, spectra.imag), axis=1).reshape(-1, LANES).astype(np.float32)
