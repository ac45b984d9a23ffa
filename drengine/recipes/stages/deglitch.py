"""Glitches that one scan shows by itself."""

import numpy as np

from drengine.model.arrays import Floats, Mask
from drengine.model.quality import Quality
from drengine.recipes.scans import ScanReduction, Strip
from drengine.recipes.stage import PixelStage
from drengine.recipes.tracing import Tracing
from drengine.steps.interferograms.deglitch import Deglitcher, deglitch_blocks
from drengine.steps.timelines.tones import tones_hidden

_PARTS = {1: "core", 2: "tail", 3: "core and tail"}


class Deglitch(PixelStage[ScanReduction, Strip]):
    """Removes spikes that are much sharper than the fringes, from the samples as recorded."""

    name = "deglitch"
    parameters = ("deglitch", "ds_length")

    def applies(self, run: ScanReduction) -> bool:
        return run.parameters.deglitches

    def prepare(self, run: ScanReduction) -> None:
        sampling, choice = run.sampling, run.parameters.deglitch
        sharp = sampling.sharp_light
        self._band = sharp.band if sharp else None
        leak = sharp.leak if sharp else sampling.leak
        self._suspects: set[int] = set()
        self._tones = run.tone_bases()
        self._plans = [
            (
                run.context.plan(Deglitcher, scan.position, self._band).stencils,
                searched_for_glitches(scan.position - sampling.zpd_cm, sampling.core_cm, choice),
                leak,
            )
            for scan in run.recording.scans
        ]

    def apply(self, run: ScanReduction, strip: Strip) -> None:
        for index, plan in enumerate(self._plans):
            if self._band or index not in strip.smooth_scans:
                with tones_hidden(strip.samples[index], self._tones[index]) as blocks:
                    deglitch_blocks(
                        blocks, *plan, strip.resolutions[index], strip.scan_flags[index]
                    )
        self._suspects.update(strip.groups[(strip.scan_flags & Quality.SUSPECT.value).any(axis=0)])

    def finish(self, run: ScanReduction) -> None:
        if count := np.count_nonzero(run.quality[list(self._suspects)] & Quality.SUSPECT.value):
            run.context.warn(
                f"in {count} of {run.quality.size} pixels a glitch could not be mended for sure"
            )
        count = np.count_nonzero(run.quality & Quality.DEGLITCHED.value)
        self.note = f"{_PARTS[run.parameters.deglitch]}, {count} pixels"

    def show(self, run: ScanReduction, strip: Strip, trace: Tracing) -> None:
        trace.mark_changes_as_glitches()


def searched_for_glitches(from_zpd_cm: Floats, core_cm: float, deglitch: int) -> Mask:
    return np.where(np.abs(from_zpd_cm) <= core_cm, deglitch in (1, 3), deglitch in (2, 3))
