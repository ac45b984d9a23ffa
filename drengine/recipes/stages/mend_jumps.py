"""Sudden steps in a detector's level, such as a SQUID's flux jumps."""

import numpy as np

from drengine.model.quality import Quality
from drengine.recipes.scans import ScanReduction, Strip
from drengine.recipes.stage import PixelStage
from drengine.recipes.tracing import Tracing
from drengine.steps.interferograms.deglitch import Deglitcher
from drengine.steps.interferograms.jumps import mend_jump_blocks


class MendJumps(PixelStage[ScanReduction, Strip]):
    """Takes out sudden, lasting steps in the level, which each scan shows by itself."""

    name = "flux jumps"
    parameters = ("mend_jumps",)

    def applies(self, run: ScanReduction) -> bool:
        return run.parameters.mend_jumps

    def prepare(self, run: ScanReduction) -> None:
        plan = run.context.plan
        self._stencils = [plan(Deglitcher, scan.position).stencils for scan in run.recording.scans]

    def apply(self, run: ScanReduction, strip: Strip) -> None:
        leak = run.sampling.leak
        scans = zip(strip.samples, self._stencils, strip.resolutions, strip.scan_flags, strict=True)
        strip.smooth_scans = {
            n for n, scan in enumerate(scans) if not mend_jump_blocks(*scan, leak)
        }

    def finish(self, run: ScanReduction) -> None:
        self.note = f"{np.count_nonzero(run.quality & Quality.FLUX_JUMP.value)} pixels"

    def show(self, run: ScanReduction, strip: Strip, trace: Tracing) -> None:
        trace.apply_change()
