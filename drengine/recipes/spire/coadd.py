"""The plain and the apodized spectra of each detector, averaged at each pointing."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import Floats
from drengine.model.errors import BadDataError
from drengine.model.quality import Quality
from drengine.model.units import squared
from drengine.recipes.cubes import OutputCube
from drengine.recipes.reduction import Snapshot
from drengine.recipes.spire.state import Detector, Spire, Stack
from drengine.recipes.stage import PixelStage
from drengine.steps.sky.directions import degrees_of
from drengine.steps.spectra.apodize import apodization_window, apodize_spectra
from drengine.steps.spectra.coadd import Mean, coadd

_STANDARD_APODIZATION = "hann"
_OUTER_OVER_ODD = 2.0
"""Beyond this, the outer samples of a lone scan hold more light than noise."""
_BYTES_PER_POINTING = 80
"""Of each detector, for its flags, its place and the like."""
_POINT = "point_"
_MEANS = {"spectrum": "variance", "apodized": "apodized_variance"}


class Apodize(PixelStage[Spire, Detector]):
    """Convolves the spectra with the window's line shape. `apodized` always has Hann's."""

    name = "apodization"
    parameters = ("apodization",)

    def apply(self, run: Spire, strip: Detector) -> None:
        for stack in (*strip.stacks.values(), *strip.point_stacks.values()):
            stack.unapodized = stack.values
            stack.values, stack.standard_apodized = [
                apodize_spectra(stack.values, window, run.grid.padded / stack.reach)
                for window in (run.parameters.apodization, _STANDARD_APODIZATION)
            ]

    def finish(self, run: Spire) -> None:
        self.ran = run.parameters.apodization != "none"
        self.note = run.parameters.apodization if self.ran else ""


class Coadd(PixelStage[Spire, Detector]):
    """Averages each pointing's scans by their noise, and pools their scatter for a variance."""

    name = "co-adding"
    parameters = ("keep_scans", "weights", "variance")

    def prepare(self, run: Spire) -> None:
        self._names = run.detector_names
        shape = len(run.pointings), run.signal.cube.shape[1]
        channels, kept = len(run.wavenumber), len(run.sweeps) * run.parameters.keep_scans
        self._starts = ("", _POINT)[: 1 + (run.parameters.source == "both")]
        self._means = {start + a: start + b for start in self._starts for a, b in _MEANS.items()}
        size_bytes = channels * shape[1] * (12 * len(self._means) * shape[0] + 4 * kept)
        run.check_size(f"spectra of {channels} channels", size_bytes)
        self._cubes = {}
        for mean, variance in self._means.items():
            self._cubes[mean] = OutputCube(channels * shape[0], shape[1], np.float32, run.budget)
            # The square of a brightness in SI units is too small for single precision.
            self._cubes[variance] = OutputCube(
                channels * shape[0], shape[1], np.float64, run.budget
            )
        run.by_pointing = {
            name: cube.values.reshape((channels, *shape)) for name, cube in self._cubes.items()
        }
        if kept:
            self._cubes["scans"] = OutputCube(kept * channels, shape[1], np.float32, run.budget)
        # Each scan's spectrum is held plain, and with both windows.
        scans = 3 * len(self._starts) * len(run.sweeps)
        run.needs.block_bytes += size_bytes // shape[1] + 8 * channels * scans
        run.needs.shared_bytes += _BYTES_PER_POINTING * shape[0] * shape[1]
        self._has_point = np.zeros(shape, np.bool_)
        run.by_pointing |= {
            "quality": np.full(shape, Quality.UNCALIBRATED, np.uint16),
            "resolution": np.full(shape, np.nan),
            "scale_error": np.full(shape, np.nan, np.float32),
            "scan_count": np.zeros(shape, np.int32),
        }
        if run.directions is not None:
            run.by_pointing["ra"], run.by_pointing["dec"] = degrees_of(run.directions)
        run.units |= {"resolution": "cm-1", "ra": "deg", "dec": "deg"}
        for mean, variance in _MEANS.items():
            run.units |= {_POINT + mean: "Jy", _POINT + variance: squared("Jy")}

    def apply(self, run: Spire, strip: Detector) -> None:
        arrays, detector = run.by_pointing, strip.number
        arrays["quality"][:, detector] = strip.flags | Quality.DEAD
        own = strip.results = {
            name: np.full(len(cube.values), np.nan, cube.values.dtype).reshape(
                (len(run.sweeps) if name == "scans" else len(run.wavenumber), -1)
            )
            for name, cube in self._cubes.items()
        }
        for pointing, stack in strip.stacks.items():
            first, count = run.bands[detector].start - run.first_channel, len(stack.scans)
            rows = slice(first, first + len(stack.values))
            found = _mean_in_volts(stack, run.parameters.weights == "noise")
            twin = strip.point_stacks.get(pointing)
            self._has_point[pointing, detector] = bool(twin)
            for start, calibrated in [("", stack), *([(_POINT, twin)] if twin else [])]:
                for name, values in _means_of(run, calibrated, found).items():
                    own[start + name][rows, pointing] = values
            arrays["scale_error"][pointing, detector] = found.scale_error[0, 0]
            if "scans" in own:
                own["scans"][stack.scans, rows] = stack.values.T
            arrays["resolution"][pointing, detector] = 1 / (2 * stack.reach * run.grid.step_cm)
            arrays["scan_count"][pointing, detector] = count
            arrays["quality"][pointing, detector] = strip.flags | stack.flags
        for name, cube in self._cubes.items():
            cube.put_columns(strip.groups[0], own[name].reshape(-1, 1))

    def finish(self, run: Spire) -> None:
        if not run.by_pointing["scan_count"].any():
            raise BadDataError(
                "no detector has a usable scan: all are flat, missing or clipped beyond repair"
            )
        for cube in self._cubes.values():
            cube.blank(~np.isin(np.arange(run.signal.cube.shape[1]), run.pixels))
        run.arrays = (
            {"wavenumber": run.wavenumber}
            | {
                name: values.reshape((*values.shape[:-2], *run.result_shape))
                for name, values in run.by_pointing.items()
                if run.parameters.variance != "false" or name not in self._means.values()
            }
            | self._names
        )
        if "scans" in self._cubes:
            shape = len(run.sweeps), len(run.wavenumber), *run.signal.pixel_shape
            run.arrays["scan_spectrum"] = self._cubes["scans"].values.reshape(shape)
        if _POINT in self._starts:
            is_blank = ~self._has_point.reshape(run.result_shape)
            blank = is_blank * np.uint16(Quality.UNCALIBRATED)
            run.arrays[_POINT + "quality"] = np.asarray(run.arrays["quality"] | blank)
        run.quality = run.by_pointing["quality"][:, run.pixels]
        self.ran = max(map(len, run.pointings)) > 1

    def snapshot(self, run: Spire, strip: Detector) -> Snapshot:
        """(channel, pointing, 1)."""
        return Snapshot(strip.results["spectrum"][..., np.newaxis])


def _means_of(run: Spire, stack: Stack, found: Mean) -> dict[str, Floats]:
    plain = found.variance[0, stack.noise.first : stack.noise.stop] * np.square(stack.gain)
    windows, means = (run.parameters.apodization, _STANDARD_APODIZATION), {}
    both = stack.values, stack.standard_apodized
    for (mean, variance), scans, window in zip(_MEANS.items(), both, windows, strict=True):
        means[mean] = scans @ found.weights[0, :, 0]
        means[variance] = plain[:, 0] * _noise_share(run, stack, window)
    return means


def _mean_in_volts(stack: Stack, weighs: bool) -> Mean:
    """There the noise is smooth, and goes on beyond the band. But the scans are made to differ as
    they do once calibrated, since the instrument's emission changes from one to the next."""
    volts, band = stack.volts.copy(), slice(stack.noise.first, stack.noise.stop)
    departures = (stack.unapodized - stack.unapodized.mean(axis=1, keepdims=True)) / stack.gain
    mean = volts[band].mean(axis=1, keepdims=True)
    way = np.sign(np.nansum(departures * (volts[band] - mean))) or 1
    volts[band] = np.where(np.isfinite(departures), mean + way * departures, volts[band])
    spectra, included = _as_block(volts), np.ones((1, len(stack.scans), 1), np.bool_)
    means = [
        coadd(spectra, included, noise, weighs, partial(_as_block, probes))
        for noise, probes in stack.probes
    ] or [coadd(spectra, included, stack.noise, weighs)]
    caps = [_OUTER_OVER_ODD * one.variance for one in means[1:]]
    return means[0]._replace(variance=np.minimum.reduce([means[0].variance, *caps]))


def _as_block(spectra: Floats) -> NDArray[np.float32]:
    return np.ascontiguousarray(spectra.T[None, :, :, None], np.float32)


def _noise_share(run: Spire, stack: Stack, window: str) -> float:
    """By how much a window lowers the variance. Where there is one side, it counts twice."""
    samples = np.arange(stack.reach + 1)
    shares = 1 + (samples > (run.grid.short if run.grid.is_double_sided else 0.6 * run.grid.core))
    return float(np.average(apodization_window(window, samples / stack.reach) ** 2, weights=shares))
