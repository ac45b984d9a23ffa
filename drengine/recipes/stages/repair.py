"""Missing samples."""

import numpy as np

from drengine.model.quality import Quality
from drengine.recipes.scans import ScanReduction, Strip
from drengine.recipes.stage import PixelStage
from drengine.steps.interferograms.repair import repair_blocks


class Repair(PixelStage[ScanReduction, Strip]):
    """Replaces up to four missing samples in a row by a polynomial through their neighbours."""

    name = "repair"

    def apply(self, run: ScanReduction, strip: Strip) -> None:
        for index, scan in enumerate(run.recording.scans):
            repair_blocks(strip.samples[index], scan.position, strip.scan_flags[index])

    def finish(self, run: ScanReduction) -> None:
        self.note = f"{np.count_nonzero(run.quality & Quality.REPAIRED.value)} pixels"
