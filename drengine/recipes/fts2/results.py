"""Co-adds and calibrates each strip's spectra, and collects them into the output's arrays."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.model.quality import Quality
from drengine.recipes.cubes import OutputCube, finished_cubes
from drengine.recipes.fts2.conditioning import Stack
from drengine.recipes.fts2.layout import Layout
from drengine.steps.blocks import Indices
from drengine.steps.phase.fit import COEFFICIENTS, DELAY, RMS, channel_coefficients
from drengine.steps.phase.sharing import Fits
from drengine.steps.simd.lanes import LANES
from drengine.steps.spectra.coadd import coadd


class Results:
    """Arrays with one column per pixel."""

    def __init__(self, layout: Layout) -> None:
        recording, geometry, parameters = layout.recording, layout.geometry, layout.parameters
        self._geometry, self._parameters = geometry, parameters
        self._calibration = layout.calibration
        self._shape = recording.signal.pixel_shape
        self._scans, count = recording.scans, len(recording.scans)
        self._time_order = np.argsort([scan.first_row for scan in self._scans])
        channels, pixels = geometry.ss_length * parameters.zero_fill + 1, math.prod(self._shape)
        self.wavenumber = np.arange(channels, dtype=np.float64) * (
            geometry.spacing / parameters.zero_fill
        )
        self.quality = np.full(pixels, Quality.DEAD, np.uint16)
        fit_rows = COEFFICIENTS + (parameters.phase_degree or 0) + 1
        self.fits = np.full((len(recording.directions), fit_rows, pixels), np.nan, np.float32)
        self._sampled = recording.signal.live[len(recording.signal.live) // 2 :][:1]
        self.sample_sizes = np.zeros(channels, np.float32)
        """The median size of each channel over one block in mid-array, before calibration."""
        limit = parameters.memory_limit
        self._cubes = {"spectrum": OutputCube(channels, pixels, np.float32, limit)}
        if count > 1:
            self._cubes["variance"] = OutputCube(channels, pixels, np.float64, limit)
        if parameters.keep_scans:
            self._cubes["scan_spectrum"] = OutputCube(count * channels, pixels, np.float32, limit)

    def store(self, groups: Indices, stack: Stack, fits: Fits) -> None:
        """`stack` holds the spectra of each scan, and `fits` one phase for each direction."""
        spectra, gain = stack.scans, self._gain(groups, stack)
        mean = spectra[:, 0]
        if "variance" in self._cubes:
            mean, variance = coadd(spectra, stack.usable)
            if gain is not None:
                variance *= np.square(gain, dtype=np.float64)
            self._cubes["variance"].store(groups, variance)
        if "scan_spectrum" in self._cubes:
            kept = spectra.take(self._time_order, axis=1)
            np.copyto(kept, np.nan, where=~stack.usable[:, self._time_order, None])
            self._finish(kept.swapaxes(0, 1), gain)
            self._cubes["scan_spectrum"].store(groups, kept.reshape(len(groups), -1, LANES))
        for block in np.flatnonzero((groups[..., np.newaxis] == self._sampled).any(axis=(1, 2))):
            self.sample_sizes = np.nan_to_num(np.sort(np.abs(mean[block]))[:, LANES // 2])
        self._finish(mean, gain)
        self._cubes["spectrum"].store(groups, mean)
        self.fits[:, :, groups] = fits.transpose(1, 2, 0, 3)
        self.quality[groups] = stack.flags

    def arrays(self, opd_factor: float) -> dict[str, NDArray[Any]]:
        """The output, once every live pixel is stored. ZPD is in the unit of the positions."""
        cubes = finished_cubes(self._cubes, self.quality.reshape(self._shape), len(self.wavenumber))
        self.fits[..., self.quality & Quality.DEAD.value > 0] = np.nan
        geometry = self._geometry
        delays = self.fits[:, DELAY].astype(float)
        zpd = (geometry.zero_cm + geometry.stride_cm * delays) / opd_factor
        # On a grid that runs backwards, every phase has the opposite sign.
        coefficients = [
            np.sign(geometry.stride_cm) * channel_coefficients(fit) for fit in self.fits
        ]
        per_pixel = {
            "quality": self.quality,
            "phase_coefficients": coefficients[0].astype(np.float32),
            "phase_rms": np.fmax.reduce(self.fits[:, RMS]),
            "zpd": zpd.mean(axis=0),
        }
        if len(self.fits) == 2:
            per_pixel["phase_coefficients_backward"] = coefficients[1].astype(np.float32)
            per_pixel["zpd_forward"], per_pixel["zpd_backward"] = zpd
        arrays = {"wavenumber": self.wavenumber, **cubes} | {
            name: values.reshape((*values.shape[:-1], *self._shape))
            for name, values in per_pixel.items()
        }
        if self._parameters.keep_scans:
            in_time = sorted(self._scans, key=lambda scan: scan.first_row)
            arrays["scan_direction"] = np.array(
                [1 if scan.forward else -1 for scan in in_time], np.int16
            )
        return arrays

    def _gain(self, groups: Indices, stack: Stack) -> NDArray[np.float32] | None:
        """What the spectra are multiplied by, if anything. Flags lanes that it leaves empty."""
        gain = None
        if (response := self._calibration.response(self.wavenumber, groups.ravel())) is not None:
            response = response.reshape(-1, *groups.shape).swapaxes(0, 1)
            stack.flag(np.isnan(np.fmax.reduce(response, axis=1)), Quality.UNCALIBRATED)
            gain = (1 / response).astype(np.float32)
        if self._parameters.scale == "density":
            spacing = np.float32(self._geometry.spacing)
            gain = np.asarray(1 if gain is None else gain, np.float32) / spacing
        return gain

    def _finish(self, spectra: NDArray[np.float32], gain: NDArray[np.float32] | None) -> None:
        if gain is not None:
            spectra *= gain
        if self._parameters.absolute:
            np.abs(spectra, out=spectra)
