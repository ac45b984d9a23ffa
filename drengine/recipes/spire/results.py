"""Averages each detector's scans at each pointing, and collects the output's arrays."""

import numpy as np

from drengine.model.arrays import Arrays, Floats
from drengine.model.errors import BadDataError
from drengine.model.parameters import Parameters
from drengine.model.quality import Quality
from drengine.recipes.budget import check_size
from drengine.recipes.context import Context
from drengine.recipes.spire.interferograms import Stack
from drengine.recipes.spire.observation import Observation
from drengine.recipes.spire.pointing import Pointing, degrees_of
from drengine.steps.timelines.mending import Timeline

_MEANS = {"spectrum": "variance", "apodized": "apodized_variance"}


class Results:
    """Arrays end in (pointing, detector). A detector that is never stored is left uncalibrated."""

    def __init__(
        self,
        observation: Observation,
        pointing: Pointing,
        bands: list[slice],
        parameters: Parameters,
        context: Context,
    ) -> None:
        self._observation, self._pointing = observation, pointing
        self._first, stop = min(band.start for band in bands), max(band.stop for band in bands)
        self._wavenumber = observation.grid.wavenumber[self._first : stop]
        shape = (len(pointing.blocks), observation.signal.cube.shape[1])
        channels, kept = stop - self._first, len(observation.sweeps) * parameters.keep_scans
        size_bytes = channels * shape[1] * (24 * shape[0] + 4 * kept)
        check_size(f"spectra of {channels} channels", size_bytes, parameters, context)
        self._cubes: Arrays = {}
        for mean, variance in _MEANS.items():
            self._cubes[mean] = np.full((channels, *shape), np.nan, np.float32)
            # The square of a brightness in SI units is too small for single precision.
            self._cubes[variance] = np.full((channels, *shape), np.nan, np.float64)
        self._scans = np.full((kept, channels, shape[1]), np.nan, np.float32)
        self._resolution = np.full(shape, np.nan)
        self.quality = np.full(shape, Quality.UNCALIBRATED, np.uint16)
        self.scan_count = np.zeros(shape, np.int32)

    def start(self, detector: int, timeline: Timeline | None) -> None:
        """A detector counts as dead at each pointing until its spectra there are stored."""
        self.quality[:, detector] = Quality.DEAD | (timeline.flags if timeline else 0)

    def store(self, block: int, detector: int, band: slice, stack: Stack, *spectra: Floats) -> None:
        """Plain and apodized (channel, scan) spectra. Each scan has a weight of one."""
        rows, count = slice(band.start - self._first, band.stop - self._first), len(stack.scans)
        for (mean, variance), scans in zip(_MEANS.items(), spectra, strict=True):
            self._cubes[mean][rows, block, detector] = scans.mean(axis=1)
            if count > 1:
                self._cubes[variance][rows, block, detector] = scans.var(axis=1, ddof=1) / count
        if len(self._scans):
            self._scans[stack.scans, rows, detector] = spectra[0].T
        self._resolution[block, detector] = 1 / (2 * stack.reach * self._observation.grid.step_cm)
        self.scan_count[block, detector] = count
        timeline_flags = Quality(int(self.quality[block, detector])) & ~Quality.DEAD
        self.quality[block, detector] = timeline_flags | stack.flags

    def by_pointing(self) -> Arrays:
        if not self.scan_count.any():
            raise BadDataError(
                "no detector has a usable scan: all are flat, missing or clipped beyond repair"
            )
        arrays = {
            "wavenumber": self._wavenumber,
            **self._cubes,
            "quality": self.quality,
            "resolution": self._resolution,
            "scan_count": self.scan_count,
        }
        if self._pointing.directions is not None:
            arrays["ra"], arrays["dec"] = degrees_of(self._pointing.directions)
        return arrays

    def shaped(self, arrays: Arrays) -> Arrays:
        """With the input's pixel axes, and an axis of pointings only if there are several."""
        pixels, pointings = self._observation.signal.pixel_shape, len(self._pointing.blocks)
        axes = (pointings, *pixels) if pointings > 1 else pixels
        absent = _MEANS.values() if self.scan_count.max() < 2 else ()
        shaped = {
            name: values if name == "wavenumber" else values.reshape((*values.shape[:-2], *axes))
            for name, values in arrays.items()
            if name not in absent
        }
        if len(self._scans):
            shaped["scan_spectrum"] = self._scans.reshape((*self._scans.shape[:2], *pixels))
        return shaped
