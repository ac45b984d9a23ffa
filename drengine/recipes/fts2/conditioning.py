"""From a block's raw samples to clean interferograms on the common grid, one for each scan."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drengine.model.parameters import Parameters
from drengine.model.quality import Quality
from drengine.recipes.context import Context
from drengine.recipes.fts2.geometry import Geometry
from drengine.recipes.fts2.recording import Recording
from drengine.recipes.fts2.survey import Survey
from drengine.steps.baseline import Baseline
from drengine.steps.blocks import Flags, Indices
from drengine.steps.deglitch import Deglitcher
from drengine.steps.interpolate import Interpolator
from drengine.steps.scan_vote import LEAST_VOTERS, activity_ratios, outvote_glitches
from drengine.steps.scans import Scan
from drengine.steps.simd.lanes import Block

_ODD_ACTIVITY_RATIO = 3.0


@dataclass(eq=False)
class Stack:
    """A block's scans as (scan, row, lane), which of them each lane uses, and the lanes' flags."""

    scans: NDArray[np.float32]
    usable: NDArray[np.bool_]
    flags: Flags

    @staticmethod
    def of(blocks: Sequence[Block]) -> NDArray[np.float32]:
        return blocks[0][np.newaxis] if len(blocks) == 1 else np.stack(blocks)

    def flag(self, lanes: NDArray[np.bool_], flag: Quality) -> None:
        self.flags[lanes] |= flag.value


@dataclass(frozen=True, eq=False)
class _ScanPlan:
    scan: Scan
    searched: NDArray[np.bool_]
    deglitcher: Deglitcher | None
    baseline: Baseline
    interpolator: Interpolator


class Conditioner:
    """Its stacks list the forward scans first. `directions` are the slices that go one way."""

    def __init__(
        self,
        recording: Recording,
        survey: Survey,
        geometry: Geometry,
        parameters: Parameters,
        context: Context,
    ) -> None:
        self._recording, self._leak = recording, survey.leak
        self.directions, grid_cm = recording.directions, geometry.grid_cm
        self._deglitches = parameters.deglitch in (1, 2, 3)

        def searched(position_cm: NDArray[np.float64]) -> NDArray[np.bool_]:
            in_core = np.abs(position_cm - survey.zpd_cm) <= geometry.ds_length * geometry.step_cm
            return np.where(in_core, parameters.deglitch in (1, 3), parameters.deglitch in (2, 3))

        self._searched = searched(grid_cm)
        self._plans = [
            _ScanPlan(
                scan,
                searched(scan.position),
                context.plan(Deglitcher, scan.position) if self._deglitches else None,
                context.plan(
                    Baseline, scan.position - survey.zpd_cm, (parameters.band or (0.0,))[0]
                ),
                context.plan(Interpolator, scan.position, grid_cm, geometry.is_observation),
            )
            for scan in recording.scans
        ]

    def interferograms(self, pixels: Indices) -> Stack:
        blocks, flags = zip(*(self._one_scan(plan, pixels) for plan in self._plans), strict=True)
        scans, scan_flags = Stack.of(blocks), np.array(flags)
        alive = scan_flags & Quality.DEAD.value == 0
        if len(scans) == 1:
            return Stack(scans, alive, scan_flags[0])

        # Scans with gaps serve only if all have them. A stuck one must not outvote real light.
        whole = alive & (scan_flags & Quality.GAP.value == 0)
        stack = Stack(scans, np.where(whole.any(axis=0), whole, alive), np.zeros_like(flags[0]))
        stack.usable &= activity_ratios(scans, stack.usable) > 1 / _ODD_ACTIVITY_RATIO
        for members in self.directions:
            self.vote(scans, stack, members, slice(None))
        if self._deglitches:
            ratios = activity_ratios(scans, stack.usable)
            stack.usable &= (ratios > 1 / _ODD_ACTIVITY_RATIO) & (ratios < _ODD_ACTIVITY_RATIO)
        stack.flags |= np.bitwise_or.reduce(scan_flags * stack.usable, axis=0)
        stack.flag(stack.usable.sum(axis=0) < len(scans), Quality.SCANS_LEFT_OUT)
        stack.flags[~stack.usable.any(axis=0)] = Quality.DEAD.value
        return stack

    def vote(self, scans: NDArray[np.float32], stack: Stack, members: slice, rows: slice) -> None:
        """Remove glitches from `scans[members]`, which are aligned and hold `rows` of the grid."""
        if self._deglitches and len(scans[members]) >= LEAST_VOTERS:
            changed = outvote_glitches(scans[members], stack.usable[members], self._searched[rows])
            stack.flag(changed, Quality.DEGLITCHED)

    def _one_scan(self, plan: _ScanPlan, pixels: Indices) -> tuple[Block, Flags]:
        samples, flags, resolution = self._recording.samples(plan.scan, pixels)
        if plan.deglitcher:
            flags |= plan.deglitcher.clean_block(samples, plan.searched, self._leak, resolution)
        plan.baseline.subtract_from_block(samples)
        return plan.interpolator.resample_block(samples), flags
