"""Drift, and glitches across scans: section 3.3 of the paper. The second redoes the first."""

import numpy as np

from drengine.model.arrays import Mask
from drengine.model.quality import Quality
from drengine.recipes.spire.state import Detector, Spire, Stack
from drengine.recipes.stage import PixelStage
from drengine.steps.interferograms.scan_stack import (
    find_outliers,
    without_baseline,
    without_suspects,
)

_LEAST_SCANS = 4
_BASELINE_WAVENUMBER = 4.0
_ALIKE_ONE_WAY, _ALIKE_BOTH_WAYS = 0.001, 0.2
_TURNS = 4


class RemoveBaseline(PixelStage[Spire, Detector]):
    """Subtracts everything below 4 cm-1."""

    name = "baseline"

    def apply(self, run: Spire, strip: Detector) -> None:
        for stack in strip.stacks.values():
            _level(run, stack)


class CompareScans(PixelStage[Spire, Detector]):
    """Replaces outliers, and what lay under the timeline's glitches, by the other scans' mean."""

    name = "deglitch across scans"
    parameters = ("deglitch",)

    def applies(self, run: Spire) -> bool:
        counts = [len(scans) for scans in run.pointings]
        if min(counts) < _LEAST_SCANS:
            run.say(f"fewer than {_LEAST_SCANS} scans at a pointing are not compared for glitches")
        if max(counts) < _LEAST_SCANS:
            self.note = f"it takes {_LEAST_SCANS} scans at a pointing"
        return run.parameters.deglitches and not self.note

    def apply(self, run: Spire, strip: Detector) -> None:
        for stack in (one for one in strip.stacks.values() if len(one.scans) >= _LEAST_SCANS):
            # Hours apart, the telescope is not as warm, so its fringes differ.
            blocks = np.array([run.sweeps[scan].block for scan in stack.scans])
            alike = [blocks == one for one in np.unique(blocks)]
            is_enough = min(members.sum() for members in alike) >= _LEAST_SCANS
            for members in alike if is_enough else [np.ones(len(blocks), np.bool_)]:
                _compare(run, stack, members)


def _compare(run: Spire, stack: Stack, alike: Mask) -> None:
    # Each direction is judged by itself if it has enough scans: lag makes them differ.
    groups = ways = [alike & one for one in stack.directions.values() if (alike & one).any()]
    tolerance = _ALIKE_ONE_WAY
    if min(members.sum() for members in groups) < 3:
        groups, tolerance = [alike], _ALIKE_BOTH_WAYS
    is_suspect = stack.on_glitch
    for turn in range(_TURNS):
        for members in groups if turn else ():
            is_suspect[members] |= find_outliers(stack.values[members], tolerance)
        if not is_suspect[alike].any():
            continue
        for members in ways:
            stack.values[members] = without_suspects(stack.values[members], is_suspect[members])
        _level(run, stack)  # A glitch had pulled the baseline aside.
    stack.flags |= Quality.DEGLITCHED * bool(is_suspect.any())


def _level(run: Spire, stack: Stack) -> None:
    stack.values = without_baseline(stack.values, _BASELINE_WAVENUMBER * run.grid.step_cm)
