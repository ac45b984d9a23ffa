"""Missing samples."""

import numpy as np

from drengine.model.quality import Quality
from drengine.recipes.scans import ScanReduction, Strip
from drengine.recipes.stage import PixelStage
from drengine.steps.interferograms.distortion import refill
from drengine.steps.interferograms.repair import repair_blocks

_POLYNOMIAL_NYQUIST = 0.33
"""Faster fringes are too much for a polynomial, so the band fixes the samples instead."""


class Repair(PixelStage[ScanReduction, Strip]):
    """Replaces up to four missing samples in a row by a polynomial through their neighbours."""

    name = "repair"

    def apply(self, run: ScanReduction, strip: Strip) -> None:
        for index, scan in enumerate(run.recording.scans):
            repair_blocks(strip.samples[index], scan.position, strip.scan_flags[index])
            flags, band = strip.scan_flags[index], run.sampling.lit_range or (0, 1)
            lanes = np.argwhere(flags & (Quality.REPAIRED | Quality.GAP).value == Quality.REPAIRED)
            if not (len(lanes) and run.sampling.top > _POLYNOMIAL_NYQUIST):
                continue
            recorded, _ = run.signal.columns(strip.groups).levelled(scan)
            for block, lane in lanes:
                rows = np.flatnonzero(~np.isfinite(recorded[block, :, lane]))
                if not refill(strip.samples[index][block, :, lane], rows, band):
                    flags[block, lane] |= Quality.GAP.value

    def finish(self, run: ScanReduction) -> None:
        self.note = f"{np.count_nonzero(run.quality & Quality.REPAIRED.value)} pixels"
