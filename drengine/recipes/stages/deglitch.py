"""Glitches that one scan shows by itself."""

import numpy as np

from drengine.model.arrays import Floats, Mask
from drengine.model.quality import Quality
from drengine.recipes.scans import ScanReduction, Strip
from drengine.recipes.stage import PixelStage
from drengine.recipes.tracing import Tracing
from drengine.steps.interferograms.deglitch import Deglitcher, deglitch_blocks

_PARTS = {1: "core", 2: "tail", 3: "core and tail"}


class Deglitch(PixelStage[ScanReduction, Strip]):
    """Removes spikes that are much sharper than the fringes, from the samples as recorded."""

    name = "deglitch"
    parameters = ("deglitch", "ds_length")

    def applies(self, run: ScanReduction) -> bool:
        return run.parameters.deglitches

    def prepare(self, run: ScanReduction) -> None:
        sampling, choice = run.sampling, run.parameters.deglitch
        self._plans = [
            (
                run.context.plan(Deglitcher, scan.position).stencils,
                searched_for_glitches(scan.position - sampling.zpd_cm, sampling.core_cm, choice),
                sampling.leak,
            )
            for scan in run.recording.scans
        ]

    def apply(self, run: ScanReduction, strip: Strip) -> None:
        for index, plan in enumerate(self._plans):
            if index not in strip.smooth_scans:
                blocks, flags = strip.samples[index], strip.scan_flags[index]
                deglitch_blocks(blocks, *plan, strip.resolutions[index], flags)

    def finish(self, run: ScanReduction) -> None:
        count = np.count_nonzero(run.quality & Quality.DEGLITCHED.value)
        self.note = f"{_PARTS[run.parameters.deglitch]}, {count} pixels"

    def show(self, run: ScanReduction, strip: Strip, trace: Tracing) -> None:
        trace.mark_changes_as_glitches()


def searched_for_glitches(from_zpd_cm: Floats, core_cm: float, deglitch: int) -> Mask:
    return np.where(np.abs(from_zpd_cm) <= core_cm, deglitch in (1, 3), deglitch in (2, 3))
