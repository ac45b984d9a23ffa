"""The plain and the apodized spectra of each detector, averaged at each pointing."""

import numpy as np

from drengine.model.errors import BadDataError
from drengine.model.quality import Quality
from drengine.recipes.reduction import Snapshot
from drengine.recipes.spire.state import Detector, Spire
from drengine.recipes.stage import PixelStage
from drengine.steps.sky.directions import degrees_of
from drengine.steps.spectra.apodize import apodize_spectra

_STANDARD_APODIZATION = "hann"
_MEANS = {"spectrum": "variance", "apodized": "apodized_variance"}


class Apodize(PixelStage[Spire, Detector]):
    """Convolves the spectra with the window's line shape. `apodized` always has Hann's."""

    name = "apodization"
    parameters = ("apodization",)

    def apply(self, run: Spire, strip: Detector) -> None:
        for stack in strip.stacks.values():
            stack.values, stack.standard_apodized = [
                apodize_spectra(stack.values, window, run.grid.padded / stack.reach)
                for window in (run.parameters.apodization, _STANDARD_APODIZATION)
            ]

    def finish(self, run: Spire) -> None:
        self.ran = run.parameters.apodization != "none"
        self.note = run.parameters.apodization if self.ran else ""


class Coadd(PixelStage[Spire, Detector]):
    """Averages the scans at each pointing, and takes the mean's variance from their scatter."""

    name = "co-adding"
    parameters = ("keep_scans",)

    def prepare(self, run: Spire) -> None:
        shape = len(run.pointings), run.signal.cube.shape[1]
        channels, kept = len(run.wavenumber), len(run.sweeps) * run.parameters.keep_scans
        size_bytes = channels * shape[1] * (24 * shape[0] + 4 * kept)
        run.check_size(f"spectra of {channels} channels", size_bytes)
        run.by_pointing = {}
        for mean, variance in _MEANS.items():
            run.by_pointing[mean] = np.full((channels, *shape), np.nan, np.float32)
            # The square of a brightness in SI units is too small for single precision.
            run.by_pointing[variance] = np.full((channels, *shape), np.nan, np.float64)
        run.by_pointing |= {
            "quality": np.full(shape, Quality.UNCALIBRATED, np.uint16),
            "resolution": np.full(shape, np.nan),
            "scan_count": np.zeros(shape, np.int32),
        }
        if run.directions is not None:
            run.by_pointing["ra"], run.by_pointing["dec"] = degrees_of(run.directions)
        run.units |= {"resolution": "cm-1", "ra": "deg", "dec": "deg"}
        self._scans = np.full((kept, channels, shape[1]), np.nan, np.float32)

    def apply(self, run: Spire, strip: Detector) -> None:
        arrays, detector = run.by_pointing, strip.number
        flags = strip.timeline.flags if strip.timeline else Quality(0)
        arrays["quality"][:, detector] = flags | Quality.DEAD
        for pointing, stack in strip.stacks.items():
            first, count = run.bands[detector].start - run.first_channel, len(stack.scans)
            rows, both = (
                slice(first, first + len(stack.values)),
                (stack.values, stack.standard_apodized),
            )
            for (mean, variance), scans in zip(_MEANS.items(), both, strict=True):
                arrays[mean][rows, pointing, detector] = scans.mean(axis=1)
                if count > 1:
                    arrays[variance][rows, pointing, detector] = scans.var(axis=1, ddof=1) / count
            if len(self._scans):
                self._scans[stack.scans, rows, detector] = stack.values.T
            arrays["resolution"][pointing, detector] = 1 / (2 * stack.reach * run.grid.step_cm)
            arrays["scan_count"][pointing, detector] = count
            arrays["quality"][pointing, detector] = flags | stack.flags

    def finish(self, run: Spire) -> None:
        if not (most := run.by_pointing["scan_count"].max()):
            raise BadDataError(
                "no detector has a usable scan: all are flat, missing or clipped beyond repair"
            )
        run.arrays = {"wavenumber": run.wavenumber} | {
            name: values.reshape((*values.shape[:-2], *run.result_shape))
            for name, values in run.by_pointing.items()
            if most > 1 or name not in _MEANS.values()
        }
        if len(scans := self._scans):
            run.arrays["scan_spectrum"] = scans.reshape((*scans.shape[:2], *run.signal.pixel_shape))
        run.quality = run.by_pointing["quality"][:, run.pixels]
        self.ran = max(map(len, run.pointings)) > 1

    def snapshot(self, run: Spire, strip: Detector) -> Snapshot:
        """(channel, pointing, 1)."""
        return Snapshot(run.by_pointing["spectrum"][..., strip.groups[0]])
