"""Takes one pixel through the recipe's own steps again, and keeps what they see."""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.model.parameters import Parameters
from drengine.model.trace import PhaseTrace, Trace
from drengine.recipes.context import Context
from drengine.recipes.files import CalibrationFiles
from drengine.recipes.fts2.conditioning import Conditioner, Stack
from drengine.recipes.fts2.geometry import LEAST_DS_LENGTH
from drengine.recipes.fts2.layout import find_layout
from drengine.recipes.fts2.pixels import plan_corrector, stack_phases
from drengine.steps.simd.lanes import LANES

_FITS = ("phase_coefficients", "phase_coefficients_backward")


class Fts2Tracer:
    def __init__(
        self,
        dataset: Dataset,
        calibration_files: CalibrationFiles,
        parameters: Parameters,
        result: Dataset,
    ) -> None:
        context = Context()
        self._layout = layout = find_layout(dataset, calibration_files, parameters, context)
        channels = layout.geometry.ss_length * parameters.zero_fill + 1
        if result["spectrum"].shape != (channels, *layout.recording.signal.pixel_shape):
            raise BadDataError(f"{dataset.name} is not what {result.name} was reduced from")
        self._result, self._unit = result, dataset.units.get("signal", "")
        self._conditioner = Conditioner(layout, context)
        self._corrector = plan_corrector(layout, context)

    def __call__(self, pixel: int) -> Trace:
        group = np.full(LANES, pixel)
        stack = self._conditioner.interferograms(group[np.newaxis])
        outvoted = (self._conditioner.resampled(group[np.newaxis])[0] - stack.scans)[0, :, :, 0]
        pieces = []
        for index, scan in enumerate(self._layout.recording.scans):
            samples, is_glitch = (
                part[:, 0] for part in self._conditioner.as_recorded(group, index)
            )
            outvoted_cm = self._layout.geometry.grid_cm[np.abs(outvoted[index]) > 0]
            is_glitch[_nearest(scan.position, outvoted_cm)] = True
            pieces.append((scan.position, samples, is_glitch))
        return Trace.of(pieces, self._unit, list(self._phases(stack, pixel)))

    def _phases(self, stack: Stack, pixel: int) -> Iterator[PhaseTrace]:
        """The fit is the output's own, so it shows a borrowed phase too."""
        recording, geometry = self._layout.recording, self._layout.geometry
        if geometry.ds_length < LEAST_DS_LENGTH or not stack.usable[0, :, 0].any():
            return
        plain = self._corrector.fitter.plain_fit()[:, np.newaxis]
        priors = np.tile(plain, (1, len(recording.directions), 1, LANES))
        spectra = stack_phases(stack, self._layout, self._corrector, priors).spectra[0, :, :, 0]
        for scans, name in zip(recording.directions, _FITS, strict=False):
            values = spectra[scans][stack.usable[0, scans, 0].argmax()]
            spectrum = values[0::2] + 1j * np.sign(geometry.stride_cm) * values[1::2]
            channels = self._shown_channels(spectrum != 0)
            measured = np.where(spectrum[channels] != 0, np.angle(spectrum[channels]), np.nan)
            fitted = None
            if name in self._result:
                fit = self._result[name]
                fitted = polyval(channels, fit.reshape(len(fit), -1)[:, pixel].astype(np.float64))
                measured = fitted + (measured - fitted + np.pi) % (2 * np.pi) - np.pi
            direction = "forward" if recording.scans[scans][0].forward else "backward"
            wavenumber = channels / (2 * geometry.ds_length * geometry.step_cm)
            yield PhaseTrace(direction, wavenumber, measured, fitted)

    def _shown_channels(self, is_clear: NDArray[np.bool_]) -> NDArray[np.int64]:
        if is_clear.any():
            first, last = np.flatnonzero(is_clear)[[0, -1]]
        else:
            bounds = self._layout.parameters.phase_low, self._layout.parameters.phase_high
            first, last = (round((len(is_clear) - 1) * (bound or 0)) for bound in bounds)
        return np.arange(first, last + 1)


def _nearest(rising: NDArray[np.float64], targets: NDArray[np.float64]) -> NDArray[np.int64]:
    return np.rint(np.interp(targets, rising, np.arange(len(rising)))).astype(np.int64)
