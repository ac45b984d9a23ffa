"""Missing samples."""

import numpy as np

from drengine.model.quality import Quality
from drengine.recipes.scans import ScanReduction, Strip
from drengine.recipes.stage import PixelStage
from drengine.steps.interferograms.distortion import refill
from drengine.steps.interferograms.repair import repair_blocks

_POLYNOMIAL_NYQUIST = 0.33
"""Faster fringes are too much for a polynomial, so the band fixes the samples instead."""
_REPAIRED_OR_GAP = (Quality.REPAIRED | Quality.GAP).value


class Repair(PixelStage[ScanReduction, Strip]):
    """Replaces up to four missing samples in a row by a polynomial through their neighbours."""

    name = "repair"

    def apply(self, run: ScanReduction, strip: Strip) -> None:
        scans, band = run.recording.scans, run.sampling.lit_range or (0, 1)
        for scan, blocks, flags in zip(scans, strip.samples, strip.scan_flags, strict=True):
            repair_blocks(blocks, scan.position, flags)
        if run.sampling.top <= _POLYNOMIAL_NYQUIST:
            return
        is_repaired = strip.scan_flags & _REPAIRED_OR_GAP == Quality.REPAIRED.value
        for index in np.flatnonzero(is_repaired.any(axis=(1, 2))):
            recorded, _ = run.signal.columns(strip.groups, scans[index].rows).levelled(scans[index])
            for block, lane in np.argwhere(is_repaired[index]):
                rows = np.flatnonzero(~np.isfinite(recorded[block, :, lane]))
                if not refill(strip.samples[index][block, :, lane], rows, band):
                    strip.scan_flags[index, block, lane] |= Quality.GAP.value

    def finish(self, run: ScanReduction) -> None:
        self.note = f"{np.count_nonzero(run.quality & Quality.REPAIRED.value)} pixels"
