"""The detectors' non-linearity: section 2.1 of the paper."""

import numpy as np

from drengine.model.errors import BadDataError
from drengine.model.quality import Quality
from drengine.recipes.calibration_files import numbers
from drengine.recipes.gifts.state import Gifts
from drengine.recipes.scans import Strip
from drengine.recipes.stage import PixelStage
from drengine.steps.timelines.stim_curve import LEAST_LEVELS, StimCurve, estimate_curve, linearise

_STIMS = ("stim_off", "stim_on")
_BEYOND_RANGE = 1.5


class Linearise(PixelStage[Gifts, Strip]):
    """Makes the readings linear, by a curve from a small source that was switched off and on."""

    name = "non-linearity"
    parameters = ("calibration",)

    def applies(self, run: Gifts) -> bool:
        has_stims = run.warm("stims", lambda: any(n in run.files["calibration"] for n in _STIMS))
        if has_stims and run.complex_scene:
            run.context.warn(
                "stim_on and stim_off are ignored: non-linearity must be corrected before the "
                "interferograms are filtered"
            )
        return has_stims and not run.complex_scene

    def prepare(self, run: Gifts) -> None:
        self._curve = run.warm("stim curve", lambda: _stim_curve(run))

    def apply(self, run: Gifts, strip: Strip) -> None:
        for blocks, levels in zip(strip.samples, strip.levels, strict=True):
            for block, pixels, level in zip(blocks, strip.groups, levels, strict=True):
                linearise(block, self._curve.for_lanes(pixels, level))

    def finish(self, run: Gifts) -> None:
        run.quality[np.isnan(self._curve.correction[0])] |= Quality.UNCALIBRATED.value


def _stim_curve(run: Gifts) -> StimCurve:
    hot, probes = run.views["hot"], run.probe_pixels
    off, on = (numbers(run.files["calibration"], name) for name in _STIMS)
    shape, levels = hot.signal.pixel_shape, len(np.atleast_1d(off))
    if off.shape != on.shape or off.shape[1:] not in ((), shape) or levels < LEAST_LEVELS:
        raise BadDataError(
            f"stim_off and stim_on must both be (level) or (level, ...) for pixels of shape "
            f"{shape}, with {LEAST_LEVELS} or more levels, not {off.shape} and {on.shape}"
        )
    curve = estimate_curve(off.reshape(levels, -1), on.reshape(levels, -1))
    if np.isnan(curve.correction).all():
        raise BadDataError("stim_on must differ from stim_off in the same sense at every level")
    pixels = np.arange(hot.signal.cube.shape[1]) % len(curve.middle)
    curve = StimCurve(curve.middle[pixels], curve.half_range[pixels], curve.correction[:, pixels])
    _, [hot_levels] = hot.signal.columns(probes[np.newaxis]).levelled(hot.scans[0])
    if (
        np.nanmedian(np.abs(hot_levels - curve.middle[probes]) / curve.half_range[probes])
        > _BEYOND_RANGE
    ):
        raise BadDataError(
            f"the hot view's level, {np.median(hot_levels):g}, is outside the stim readings, "
            f"{np.nanmin(off):g} to {np.nanmax(on):g}: the non-linearity needs unshifted signals"
        )
    return curve
