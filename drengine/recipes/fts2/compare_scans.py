"""Glitches too wide or smooth to find in one scan, and scans that are broken."""

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import Mask
from drengine.model.quality import Quality
from drengine.recipes.fts2.state import Fts2
from drengine.recipes.scans import Strip
from drengine.recipes.stage import PixelStage
from drengine.recipes.stages.deglitch import searched_for_glitches
from drengine.recipes.tracing import Tracing
from drengine.steps.interferograms.scan_vote import (
    LEAST_VOTERS,
    activity_ratios,
    outvote_glitches,
    scan_activity,
)

_ODD_ACTIVITY_RATIO = 30.0
"""A scan that is merely noisier than the others gets less weight."""


class CompareScans(PixelStage[Fts2, Strip]):
    """Replaces what one scan has and the others lack, and leaves out scans that are broken."""

    name = "scan comparison"
    parameters = ("deglitch",)

    def applies(self, run: Fts2) -> bool:
        return len(run.recording.scans) > 1

    def apply(self, run: Fts2, strip: Strip) -> None:
        usable = strip.usable
        strip.flags.fill(0)
        # A stuck scan must not outvote real light.
        activity = scan_activity(strip.scans)
        usable &= _ratios(run, activity, usable) > 1 / _ODD_ACTIVITY_RATIO
        for members in run.recording.repeats:
            vote(run, strip, members)
        if run.parameters.deglitches:
            # Only the vote has set flags, so without any the scans are as they were.
            ratios = _ratios(
                run, scan_activity(strip.scans) if strip.flags.any() else activity, usable
            )
            usable &= (ratios > 1 / _ODD_ACTIVITY_RATIO) & (ratios < _ODD_ACTIVITY_RATIO)
        strip.flags |= np.bitwise_or.reduce(strip.scan_flags.swapaxes(0, 1) * usable, axis=1)
        strip.flag(usable.sum(axis=1) < usable.shape[1], Quality.SCANS_LEFT_OUT)
        strip.flags[~usable.any(axis=1)] = Quality.DEAD.value

    def show(self, run: Fts2, strip: Strip, trace: Tracing) -> None:
        trace.mark_changes_as_glitches()


def _ratios(run: Fts2, activity: NDArray[np.float32], usable: Mask) -> NDArray[np.float32]:
    """(block, scan, lane): against the other scans of the same pointing."""
    ratios = np.ones(usable.shape, np.float32)
    for members in run.recording.at_pointing[:, :, np.newaxis]:
        np.copyto(ratios, activity_ratios(activity, usable & members), where=members)
    return ratios


def vote(run: Fts2, strip: Strip, members: slice) -> None:
    """Remove glitches from some scans, which must be alike."""
    if run.parameters.deglitches and strip.usable[:, members].shape[1] >= LEAST_VOTERS:
        assert strip.opd_cm is not None
        from_zpd_cm, core_cm = strip.opd_cm - run.sampling.zpd_cm, run.sampling.core_cm
        searched = searched_for_glitches(from_zpd_cm, core_cm, run.parameters.deglitch)
        changed = [
            outvote_glitches(scans[members], usable[members], searched)
            for scans, usable in zip(strip.scans, strip.usable, strict=True)
        ]
        strip.flag(np.array(changed), Quality.DEGLITCHED)
