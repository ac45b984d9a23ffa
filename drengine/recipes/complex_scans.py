"""The scans of a complex signal, and the finer real signal that holds the same band."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from drengine.model.arrays import Floats, as_array
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError
from drengine.recipes.cubes import OutputCube
from drengine.recipes.recording import open_recording
from drengine.recipes.reduction import Reduction
from drengine.recipes.signal import open_signal
from drengine.steps.blocks import Indices
from drengine.steps.interferograms import quadrature
from drengine.steps.interferograms.scans import Scan

MOST_ACROSS = 0.03
"""Of the light's amplitude: what may lie where the signal's kind allows none."""
ROUNDING = 1e-9
_PIXELS_AT_ONCE, _BYTES_PER_VALUE = 8, 160
_MOST_JITTER_CYCLES = 0.003

Band = tuple[float, ...]
"""In cycles per sample."""


class ComplexScans:
    """Light is at positive frequencies as the OPD rises, or with `is_in_time` as time goes on."""

    def __init__(
        self,
        run: Reduction,
        dataset: Dataset,
        centre: float,
        factor: float,
        is_in_time: bool = False,
    ) -> None:
        signal = np.asarray(dataset["signal"])
        run.require("a complex signal", signal.nbytes)
        layout = open_signal(replace(dataset, arrays={"signal": signal.real}))
        recording = open_recording(dataset, layout, centre, factor, run.context)
        self.matrix, self._pixel_shape = signal.reshape(layout.cube.shape), layout.pixel_shape
        self.scans = [recording.scans[one] for one in recording.time_order]
        self.step_cm = recording.typical_scan.step
        self._run, self._centre, self._factor, self._is_in_time = run, centre, factor, is_in_time
        del layout, recording
        self._require(1)

    def groups(self) -> Iterator[Indices]:
        count = self.matrix.shape[1]
        for first in range(0, count, _PIXELS_AT_ONCE):
            yield np.arange(first, min(first + _PIXELS_AT_ONCE, count))

    def fringes(self, pixels: Indices) -> Iterator[NDArray[Any]]:
        return (quadrature.fringes_of(self._samples(scan, pixels)) for scan in self.scans)

    def unfolded(self, band: Band, why: str) -> tuple[dict[str, NDArray[Any]], str]:
        """The real `signal` with its `position`, and a note. `why` starts any complaint."""
        self._check_unfolding(band, why)
        run, (start, factor) = self._run, quadrature.finer_sampling(band)
        positions = [_finer_positions(scan, factor) for scan in self.scans]
        shape = sum(map(len, positions)), self.matrix.shape[1]
        run.check_size("the complex signal, as a real one,", 8 * math.prod(shape))
        self._require(factor)
        cube = OutputCube(*shape, self.matrix.real.dtype, run.budget)
        # Light at a whole number of cycles per sample is a constant too.
        keeps_level = math.floor(band[1]) >= max(band[0], 1)
        for pixels in self.groups():
            pieces = []
            for scan in self.scans:
                samples = self._samples(scan, pixels)
                level = 0 if keeps_level else samples.mean(axis=0)
                finer = quadrature.finer_real_part(samples - level, start, factor)
                pieces.append(finer if scan.forward else finer[::-1])
            cube.put_columns(pixels, np.concatenate(pieces))
            run.context.on_progress(run.progress)
        low, high = start / self.step_cm, (start + 1) / self.step_cm
        note = f"taken to hold {low:g} to {high:g} cm-1, and not deglitched"
        if keeps_level:
            at = math.floor(band[1]) / self.step_cm
            note += f"; an offset in I or Q shows as a line at {at:g} cm-1"
        signal = as_array(cube.values.reshape((shape[0], *self._pixel_shape)))
        position = self._centre + np.concatenate(positions) / self._factor
        return {"signal": signal, "position": position}, note

    def _require(self, factor: int) -> None:
        rows, pixels = self.matrix.shape
        size_bytes = _BYTES_PER_VALUE * factor * rows * min(pixels, _PIXELS_AT_ONCE)
        self._run.require("a complex signal", size_bytes)

    def _samples(self, scan: Scan, pixels: Indices) -> NDArray[Any]:
        samples = self.matrix[scan.rows, pixels[0] : pixels[-1] + 1].astype(np.complex128)
        samples[scan.blanks] = np.nan
        return samples.conj() if self._is_in_time and not scan.forward else samples

    def _check_unfolding(self, band: Band, why: str) -> None:
        if band[1] - band[0] > 1 + ROUNDING:
            raise BadParameterError(
                f"band is wider than the {1 / self.step_cm:g} cm-1 that complex samples "
                f"{self.step_cm:g} cm of OPD apart can hold"
            )
        for scan in self.scans:
            even = np.linspace(scan.position[0], scan.position[-1], len(scan.rows))
            if np.abs(scan.position - even).max() / self.step_cm * band[1] > _MOST_JITTER_CYCLES:
                raise BadDataError(f"{why} needs evenly spaced positions")
        inside, mirrored = np.zeros((2, 2))  # For each direction.
        for pixels in self.groups():
            for scan in self.scans:
                is_known = np.isfinite(samples := self._samples(scan, pixels))
                if (is_known.any(axis=0) & ~is_known.all(axis=0)).any():
                    raise BadDataError(f"{why} must have no missing samples")
                spectra = scipy.fft.fft(quadrature.fringes_of(samples), axis=0)
                power, cycles = np.sum(np.abs(spectra) ** 2, axis=1), np.fft.fftfreq(len(spectra))
                inside[int(scan.forward)] += power[quadrature.holds(cycles, band)].sum()
                mirrored[int(scan.forward)] += power[quadrature.holds(-cycles, band)].sum()
        if (mirrored > (1 + MOST_ACROSS) * inside).any():
            along = "time goes on" if self._is_in_time else "the OPD rises"
            raise BadDataError(
                f"{why} must be I + iQ with light at positive frequencies as {along}, but more of "
                "it is in the band's mirror image: check band, or give the complex conjugate"
            )


def _finer_positions(scan: Scan, factor: int) -> Floats:
    """In the order in which they were passed."""
    opd_cm = np.linspace(scan.position[0], scan.position[-1], factor * (len(scan.rows) - 1) + 1)
    return opd_cm if scan.forward else opd_cm[::-1]
