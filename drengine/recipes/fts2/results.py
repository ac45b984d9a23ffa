"""Co-adds and calibrates each block's spectra, and collects them into the output's arrays."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.model.parameters import Parameters
from drengine.model.quality import Quality
from drengine.recipes.fts2.calibration import Calibration
from drengine.recipes.fts2.geometry import Geometry
from drengine.recipes.fts2.recording import Recording
from drengine.steps.blocks import Flags, Indices, scatter
from drengine.steps.coadd import Averager
from drengine.steps.phase_fit import COEFFICIENTS, DELAY, RMS, channel_coefficients
from drengine.steps.simd.lanes import Block

_NO_SPECTRUM = (Quality.DEAD | Quality.UNCALIBRATED).value


class Results:
    """Arrays with one column per pixel."""

    def __init__(
        self,
        recording: Recording,
        geometry: Geometry,
        calibration: Calibration,
        parameters: Parameters,
    ) -> None:
        self._geometry, self._calibration, self._parameters = geometry, calibration, parameters
        self._shape = recording.pixel_shape
        self._scans, count = recording.scans, len(recording.scans)
        self._time_order = np.argsort(np.argsort([scan.first_row for scan in self._scans]))
        channels, pixels = geometry.ss_length * parameters.zero_fill + 1, recording.cube.shape[1]
        self.wavenumber = np.arange(channels, dtype=np.float64) * (
            geometry.spacing / parameters.zero_fill
        )
        self.quality = np.full(pixels, Quality.DEAD, np.uint16)
        fit_rows = COEFFICIENTS + (parameters.phase_degree or 0) + 1
        self.fits = np.full((len(recording.directions), fit_rows, pixels), np.nan, np.float32)
        self._spectrum = np.empty((channels, pixels), np.float32)
        self._variance = np.empty((channels if count > 1 else 0, pixels))
        self._each_scan = np.empty(
            (count if parameters.keep_scans else 0, channels, pixels), np.float32
        )

    def store(
        self,
        pixels: Indices,
        spectra: Iterable[Block],
        usable: NDArray[np.bool_],
        fits: Sequence[Block],
        flags: Flags,
    ) -> None:
        gain = self._gain(pixels, flags)
        averager = Averager(len(self.wavenumber)) if len(self._scans) > 1 else None
        for scan, spectrum in enumerate(spectra):
            if averager:
                averager.add(spectrum, usable[scan])
            if len(self._each_scan):
                kept = np.where(usable[scan], self._finished(spectrum, gain), np.nan)
                scatter(kept, pixels, self._each_scan[self._time_order[scan]])
        if averager:
            spectrum = averager.mean()
            self._variance[:, pixels] = averager.variance_of_mean() * np.square(
                1 if gain is None else gain, dtype=np.float64
            )
        scatter(self._finished(spectrum, gain), pixels, self._spectrum)
        self.fits[:, :, pixels] = fits
        self.quality[pixels] = flags

    def arrays(self, opd_factor: float) -> dict[str, NDArray[Any]]:
        """The output, once every live pixel is stored. ZPD is in the unit of the positions."""
        if (blank := np.flatnonzero(self.quality & _NO_SPECTRUM)).size:
            for values in self._spectrum, self._variance, self._each_scan:
                values[..., blank] = np.nan
        self.fits[..., self.quality & Quality.DEAD.value > 0] = np.nan
        geometry = self._geometry
        zpd = (
            geometry.zero_cm + geometry.stride_cm * self.fits[:, DELAY].astype(float)
        ) / opd_factor
        # On a grid that runs backwards, every phase has the opposite sign.
        coefficients = [
            np.sign(geometry.stride_cm) * channel_coefficients(fit) for fit in self.fits
        ]
        per_pixel = {
            "spectrum": self._spectrum,
            "variance": self._variance,
            "quality": self.quality,
            "phase_coefficients": coefficients[0].astype(np.float32),
            "phase_rms": np.fmax.reduce(self.fits[:, RMS]),
            "zpd": zpd.mean(axis=0),
            "scan_spectrum": self._each_scan,
        }
        if len(self.fits) == 2:
            per_pixel["phase_coefficients_backward"] = coefficients[1].astype(np.float32)
            per_pixel["zpd_forward"], per_pixel["zpd_backward"] = zpd
        arrays = {"wavenumber": self.wavenumber} | {
            name: values.reshape((*values.shape[:-1], *self._shape))
            for name, values in per_pixel.items()
            if values.size
        }
        if self._parameters.keep_scans:
            in_time = sorted(self._scans, key=lambda scan: scan.first_row)
            arrays["scan_direction"] = np.array(
                [1 if scan.forward else -1 for scan in in_time], np.int16
            )
        return arrays

    def _gain(self, pixels: Indices, flags: Flags) -> NDArray[np.float32] | None:
        """What the spectra are multiplied by, if anything. Flags lanes that it leaves empty."""
        gain = None
        if (response := self._calibration.response(self.wavenumber, pixels)) is not None:
            flags[np.isnan(response).all(axis=0)] |= Quality.UNCALIBRATED.value
            gain = (1 / response).astype(np.float32)
        if self._parameters.scale == "density":
            gain = np.asarray(1 if gain is None else gain, np.float32) / np.float32(
                self._geometry.spacing
            )
        return gain

    def _finished(self, spectrum: Block, gain: NDArray[np.float32] | None) -> Block:
        scaled = spectrum if gain is None else np.ascontiguousarray(spectrum * gain)
        return np.abs(scaled) if self._parameters.absolute else scaled
