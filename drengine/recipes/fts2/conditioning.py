"""From a strip's raw samples to clean interferograms on the common grid, one for each scan."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drengine.model.quality import Quality
from drengine.recipes.conditioning import (
    as_recorded,
    condition,
    plan_scan,
    searched_for_glitches,
    usable_scans,
)
from drengine.recipes.context import Context
from drengine.recipes.fts2.layout import Layout
from drengine.steps.blocks import Flags, Indices
from drengine.steps.interferograms.interpolate import Interpolator
from drengine.steps.interferograms.scan_vote import LEAST_VOTERS, activity_ratios, outvote_glitches
from drengine.steps.simd.functions import empty_blocks
from drengine.steps.simd.lanes import LANES, Block

_ODD_ACTIVITY_RATIO = 3.0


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


class Conditioner:
    """Its stacks list the forward scans first. `directions` are the slices that go one way."""

    def __init__(self, layout: Layout, context: Context) -> None:
        recording, survey, geometry = layout.recording, layout.survey, layout.geometry
        parameters = layout.parameters
        self._recording, self.directions = recording, recording.directions
        self._deglitches, grid_cm = parameters.deglitches, geometry.grid_cm

        def searched(position_cm: NDArray[np.float64]) -> NDArray[np.bool_]:
            core_cm = geometry.ds_length * geometry.step_cm
            return searched_for_glitches(position_cm - survey.zpd_cm, core_cm, parameters.deglitch)

        self._searched, lowest_wavenumber = searched(grid_cm), (parameters.band or (0.0,))[0]
        self._plans = [
            plan_scan(
                position,
                survey.zpd_cm,
                searched(position),
                survey.leak,
                lowest_wavenumber,
                context.plan(Interpolator, position, grid_cm, geometry.is_observation).plan,
                context,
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
            condition(*strip.samples(scan), self._plans[index], index, scans, flags)
        return scans, flags

    def as_recorded(self, group: Indices, scan: int) -> tuple[Block, NDArray[np.bool_]]:
        strip = self._recording.signal.strip(group[np.newaxis])
        [recorded], [resolution] = strip.samples(self._recording.scans[scan])
        return as_recorded(recorded, resolution, self._plans[scan])

    def vote(self, stack: Stack, members: slice, rows: slice) -> None:
        """Remove glitches from some scans, which are aligned and hold `rows` of the grid."""
        if self._deglitches and stack.usable[:, members].shape[1] >= LEAST_VOTERS:
            changed = [
                outvote_glitches(scans[members], usable[members], self._searched[rows])
                for scans, usable in zip(stack.scans, stack.usable, strict=True)
            ]
            stack.flag(np.array(changed), Quality.DEGLITCHED)

    def _screened(self, scans: NDArray[np.float32], flags: Flags) -> Stack:
        usable, _ = usable_scans(flags)
        stack = Stack(scans, usable, np.zeros_like(flags[:, 0]))
        # A stuck scan must not outvote real light.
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
