"""From a strip's raw samples to clean interferograms on the common grid, one for each scan."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drengine.model.quality import Quality
from drengine.recipes.context import Context
from drengine.recipes.fts2.layout import Layout
from drengine.steps.baseline import BaselinePlan, plan_baseline, subtract_baseline
from drengine.steps.blocks import Flags, Indices
from drengine.steps.deglitch import Deglitcher, remove_glitches
from drengine.steps.interpolate import Interpolator, SplinePlan, resample
from drengine.steps.repair import repair_block
from drengine.steps.roughness import TAPS, Stencils
from drengine.steps.scan_vote import LEAST_VOTERS, activity_ratios, outvote_glitches
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.functions import empty_blocks
from drengine.steps.simd.lanes import LANES, Block, Blocks

_ODD_ACTIVITY_RATIO = 3.0
_NO_STENCILS = np.empty((0, TAPS), np.float32)


@dataclass(eq=False)
class Stack:
    """The scans of a strip of pixels."""

    scans: NDArray[np.float32]
    """(block, scan, row, lane)."""
    usable: NDArray[np.bool_]
    """(block, scan, lane)."""
    flags: Flags
    """(block, lane)."""

    def flag(self, lanes: NDArray[np.bool_], flag: Quality) -> None:
        self.flags[lanes] |= flag.value


class _ScanPlan(NamedTuple):
    position: NDArray[np.float64]
    searched: NDArray[np.bool_]
    leak: float
    stencils: Stencils
    """Empty where nothing is deglitched."""
    baseline: BaselinePlan
    spline: SplinePlan


class Conditioner:
    """Its stacks list the forward scans first. `directions` are the slices that go one way."""

    def __init__(self, layout: Layout, context: Context) -> None:
        recording, survey, geometry = layout.recording, layout.survey, layout.geometry
        parameters = layout.parameters
        self._recording, self.directions = recording, recording.directions
        self._deglitches, grid_cm = parameters.deglitch in (1, 2, 3), geometry.grid_cm

        def searched(position_cm: NDArray[np.float64]) -> NDArray[np.bool_]:
            in_core = np.abs(position_cm - survey.zpd_cm) <= geometry.ds_length * geometry.step_cm
            return np.where(in_core, parameters.deglitch in (1, 3), parameters.deglitch in (2, 3))

        self._searched, lowest_wavenumber = searched(grid_cm), (parameters.band or (0.0,))[0]
        self._plans = [
            _ScanPlan(
                position,
                searched(position),
                survey.leak,
                context.plan(Deglitcher, position).stencils if self._deglitches else _NO_STENCILS,
                context.plan(plan_baseline, position - survey.zpd_cm, lowest_wavenumber),
                context.plan(Interpolator, position, grid_cm, geometry.is_observation).plan,
            )
            for position in (scan.position for scan in recording.scans)
        ]

    def interferograms(self, groups: Indices) -> Stack:
        scans, flags = self.resampled(groups)
        if len(self._plans) == 1:
            return Stack(scans, flags & Quality.DEAD.value == 0, flags[:, 0])
        return self._screened(scans, flags)

    def resampled(self, groups: Indices) -> tuple[NDArray[np.float32], Flags]:
        """Each scan cleaned by itself, and its flags."""
        shape, strip = (len(groups), len(self._plans)), self._recording.signal.strip(groups)
        scans = empty_blocks(shape[0] * shape[1], len(self._searched)).reshape(*shape, -1, LANES)
        flags = np.empty((*shape, LANES), np.uint16)
        for index, scan in enumerate(self._recording.scans):
            _condition(*strip.samples(scan), self._plans[index], index, scans, flags)
        return scans, flags

    def as_recorded(self, group: Indices, scan: int) -> tuple[Block, NDArray[np.bool_]]:
        """One block's samples less their baseline, and which of them are taken for glitches."""
        strip, plan = self._recording.signal.strip(group[np.newaxis]), self._plans[scan]
        [recorded], [resolution] = strip.samples(self._recording.scans[scan])
        cleaned = recorded.copy()
        repair_block(cleaned, plan.position)
        repaired = cleaned.copy()
        if len(plan.stencils):
            remove_glitches(cleaned, plan.stencils, plan.searched, plan.leak, resolution)
        is_glitch, removed = cleaned != repaired, recorded - cleaned
        subtract_baseline(cleaned, plan.baseline)
        return cleaned + removed, is_glitch

    def vote(self, stack: Stack, members: slice, rows: slice) -> None:
        """Remove glitches from some scans, which are aligned and hold `rows` of the grid."""
        if self._deglitches and stack.usable[:, members].shape[1] >= LEAST_VOTERS:
            changed = [
                outvote_glitches(scans[members], usable[members], self._searched[rows])
                for scans, usable in zip(stack.scans, stack.usable, strict=True)
            ]
            stack.flag(np.array(changed), Quality.DEGLITCHED)

    def _screened(self, scans: NDArray[np.float32], flags: Flags) -> Stack:
        # Scans with gaps serve only if all have them. A stuck one must not outvote real light.
        alive = flags & Quality.DEAD.value == 0
        whole = alive & (flags & Quality.GAP.value == 0)
        usable = np.where(whole.any(axis=1, keepdims=True), whole, alive)
        stack = Stack(scans, usable, np.zeros_like(flags[:, 0]))
        usable &= activity_ratios(scans, usable) > 1 / _ODD_ACTIVITY_RATIO
        for members in self.directions:
            self.vote(stack, members, slice(None))
        if self._deglitches:
            ratios = activity_ratios(scans, usable)
            usable &= (ratios > 1 / _ODD_ACTIVITY_RATIO) & (ratios < _ODD_ACTIVITY_RATIO)
        stack.flags |= np.bitwise_or.reduce(flags * usable, axis=1)
        stack.flag(usable.sum(axis=1) < len(self._plans), Quality.SCANS_LEFT_OUT)
        stack.flags[~usable.any(axis=1)] = Quality.DEAD.value
        return stack


@kernel
def _condition(
    samples: Blocks,
    resolutions: Blocks,
    plan: _ScanPlan,
    scan: int,
    scans: NDArray[np.float32],
    flags: Flags,
) -> None:
    """Fill in one scan of a stack. Each block stays in the cache through all four steps."""
    for index in range(len(samples)):
        block = samples[index]
        found = repair_block(block, plan.position)
        if len(plan.stencils):
            found |= remove_glitches(
                block, plan.stencils, plan.searched, plan.leak, resolutions[index]
            )
        subtract_baseline(block, plan.baseline)
        resample(block, plan.spline, scans[index, scan])
        for lane in range(LANES):
            flags[index, scan, lane] = found[lane]
