"""From each scan's own positions to the common grid."""

import numpy as np

from drengine.model.arrays import Mask
from drengine.model.quality import Quality
from drengine.recipes.scans import ScanReduction, Strip
from drengine.recipes.stage import PixelStage
from drengine.steps.blocks import Flags
from drengine.steps.interferograms.interpolate import Interpolator, resample_scan
from drengine.steps.simd.functions import empty_blocks
from drengine.steps.simd.lanes import LANES


class Interpolate(PixelStage[ScanReduction, Strip]):
    """Puts every scan on one even grid of OPD, by a cubic spline."""

    name = "interpolation"

    def prepare(self, run: ScanReduction) -> None:
        grid_cm, is_unbiased = run.sampling.grid_cm, run.sampling.is_unbiased
        self._plans = [
            run.context.plan(Interpolator, scan.position, grid_cm, is_unbiased).plan
            for scan in run.recording.scans
        ]
        run.needs.add_rows(len(self._plans) * len(grid_cm))
        self.note = f"step {abs(grid_cm[1] - grid_cm[0]):g} cm"

    def apply(self, run: ScanReduction, strip: Strip) -> None:
        blocks, scans, strip.opd_cm = len(strip.groups), len(self._plans), run.sampling.grid_cm
        even = empty_blocks(blocks * scans, len(strip.opd_cm))
        strip.scans = even.reshape(blocks, scans, -1, LANES)
        for index, plan in enumerate(self._plans):
            resample_scan(strip.samples.pop(0), plan, index, strip.scans)
        strip.usable, strip.flags = _usable_scans(strip.scan_flags.swapaxes(0, 1).copy())


def _usable_scans(flags: Flags) -> tuple[Mask, Flags]:
    """From (block, scan, lane) flags: the scans to average, and each pixel's flags."""
    alive = flags & Quality.DEAD.value == 0
    if flags.shape[1] == 1:
        return alive, flags[:, 0]
    # Scans with gaps serve only if all have them.
    whole = alive & (flags & Quality.GAP.value == 0)
    usable = np.where(whole.any(axis=1, keepdims=True), whole, alive)
    summary = np.bitwise_or.reduce(flags * usable, axis=1)
    summary[~usable.all(axis=1)] |= Quality.SCANS_LEFT_OUT.value
    summary[~usable.any(axis=1)] = Quality.DEAD.value
    return usable, summary
