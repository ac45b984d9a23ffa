"""Light as a sum of cosines, whose interferogram and spectrum both have closed forms."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from drengine.model.arrays import Floats
from drengine.model.dataset import Dataset

_ROWS_AT_ONCE = 2048


@dataclass(frozen=True, eq=False)
class Source:
    """Cosines with these wavenumbers in cm-1 and these amplitudes."""

    wavenumber: Floats
    amplitude: Floats

    @classmethod
    def from_density(
        cls, density: Callable[[Floats], Floats], low: float, high: float, reach_cm: float
    ) -> "Source":
        """A continuum, sampled finely enough that its burst does not recur within `reach_cm`."""
        count = max(int(1.5 * reach_cm * (high - low)), 256)
        wavenumber, spacing = np.linspace(low, high, count, retstep=True)
        return cls(wavenumber, 2 * spacing * density(wavenumber))

    def __add__(self, other: "Source") -> "Source":
        return Source(
            np.concatenate((self.wavenumber, other.wavenumber)),
            np.concatenate((self.amplitude, other.amplitude)),
        )

    def interferograms(
        self, opd_cm: Floats, response: NDArray[np.complex128], dtype: DTypeLike = np.float64
    ) -> NDArray[Any]:
        """(sample, pixel) values, for a (cosine, pixel) response that holds gain and phase."""
        weighted = self.amplitude[:, None] * response
        real, imaginary = weighted.real.copy(), weighted.imag.copy()
        signal = np.empty((len(opd_cm), response.shape[1]), dtype)
        for first in range(0, len(opd_cm), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            angle = 2 * np.pi * np.outer(opd_cm[rows], self.wavenumber)
            signal[rows] = np.cos(angle) @ real - np.sin(angle) @ imaginary
        return signal

    def spectrum(self, wavenumber: Floats) -> Floats:
        """What a perfect, unapodized transform gives on channels that run from 0 to Nyquist."""
        channels, spacing = len(wavenumber) - 1, wavenumber[1]
        total = np.zeros(len(wavenumber))
        for first in range(0, len(wavenumber), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            for sign in (1, -1):
                # The line shape of a sampled scan is this periodic relative of the sinc.
                offset = (wavenumber[rows, None] - sign * self.wavenumber) / spacing
                turn = offset / (2 * channels)
                shape = np.sinc(offset) / np.sinc(turn) * np.cos(np.pi * turn)
                total[rows] += shape @ self.amplitude / 2
        return total


def soft_window(wavenumber: Floats, low: float, high: float, edge: float) -> Floats:
    """1 between `low` and `high` and 0 outside, with edges about `edge` wide."""
    return (1 + np.tanh((wavenumber - low) / edge)) * (1 + np.tanh((high - wavenumber) / edge)) / 4


@dataclass(frozen=True, eq=False)
class Simulation:
    """An input for a recipe, and the light that made it."""

    dataset: Dataset
    """The input, for `drengine.reduce` or `drengine.write`."""
    source: Source
    """The light, as cosines: their `wavenumber` in cm-1, and their `amplitude`."""
    gain: Floats
    """Each pixel's response; NaN for a dead one."""
    band: tuple[float, float]
    """Where the light is, in cm-1."""

    def truth(self, wavenumber: Floats) -> Floats:
        """The ideal `spectrum` at a result's `wavenumber`, without apodization or zero fill."""
        return np.multiply.outer(self.source.spectrum(wavenumber), self.gain)

    def error(self, result: Dataset) -> Floats:
        """Each pixel's RMS error in the band of `result`, as a fraction of its true peak."""
        return self.rms_error(result) / self.truth(result["wavenumber"]).max(axis=0)

    def rms_error(self, result: Dataset) -> Floats:
        """Each pixel's RMS error in the band of `result`, in the spectrum's unit."""
        wavenumber, (low, high) = result["wavenumber"], self.band
        truth, in_band = self.truth(wavenumber), (low <= wavenumber) & (wavenumber <= high)
        squares = (result["spectrum"][in_band] - truth[in_band]) ** 2
        return np.asarray(np.sqrt(squares.mean(axis=0)))
