"""Sudden steps in a detector's level, such as a SQUID's flux jumps."""

import numpy as np

from drengine.model.quality import Quality
from drengine.recipes.scans import ScanReduction, Strip
from drengine.recipes.stage import PixelStage
from drengine.recipes.tracing import Tracing
from drengine.steps.interferograms.deglitch import Deglitcher
from drengine.steps.interferograms.jumps import mend_jump_blocks
from drengine.steps.timelines.tones import tones_hidden


class MendJumps(PixelStage[ScanReduction, Strip]):
    """Takes out sudden, lasting steps in the level, which each scan shows by itself."""

    name = "flux jumps"
    parameters = ("mend_jumps",)

    def applies(self, run: ScanReduction) -> bool:
        return run.parameters.mend_jumps

    def prepare(self, run: ScanReduction) -> None:
        plan, self._tones = run.context.plan, run.tone_bases()
        self._stencils = [plan(Deglitcher, scan.position).stencils for scan in run.recording.scans]

    def apply(self, run: ScanReduction, strip: Strip) -> None:
        scans = zip(self._stencils, strip.resolutions, strip.scan_flags, strict=True)
        for index, scan in enumerate(scans):
            with tones_hidden(strip.samples[index], self._tones[index]) as blocks:
                if not mend_jump_blocks(blocks, *scan, run.sampling.leak):
                    strip.smooth_scans.add(index)

    def finish(self, run: ScanReduction) -> None:
        self.note = f"{np.count_nonzero(run.quality & Quality.FLUX_JUMP.value)} pixels"

    def show(self, run: ScanReduction, strip: Strip, trace: Tracing) -> None:
        trace.apply_change()
