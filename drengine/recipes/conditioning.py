"""From one scan's raw samples to a clean interferogram on an even grid."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drengine.model.quality import Quality
from drengine.recipes.context import Context
from drengine.steps.blocks import Flags
from drengine.steps.interferograms.baseline import BaselinePlan, plan_baseline, subtract_baseline
from drengine.steps.interferograms.deglitch import Deglitcher, remove_glitches
from drengine.steps.interferograms.interpolate import SplinePlan, resample
from drengine.steps.interferograms.repair import repair_block
from drengine.steps.interferograms.roughness import TAPS, Stencils
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.lanes import LANES, Block, Blocks

_NO_STENCILS = np.empty((0, TAPS), np.float32)


class ScanPlan(NamedTuple):
    position: NDArray[np.float64]
    searched: NDArray[np.bool_]
    leak: float
    stencils: Stencils
    """Empty where nothing is deglitched."""
    baseline: BaselinePlan
    spline: SplinePlan


def searched_for_glitches(
    from_zpd_cm: NDArray[np.float64], core_cm: float, deglitch: int
) -> NDArray[np.bool_]:
    return np.where(np.abs(from_zpd_cm) <= core_cm, deglitch in (1, 3), deglitch in (2, 3))


def plan_scan(
    position: NDArray[np.float64],
    zpd_cm: float,
    searched: NDArray[np.bool_],
    leak: float,
    lowest_wavenumber: float,
    spline: SplinePlan,
    context: Context,
) -> ScanPlan:
    stencils = context.plan(Deglitcher, position).stencils if searched.any() else _NO_STENCILS
    baseline = context.plan(plan_baseline, position - zpd_cm, lowest_wavenumber)
    return ScanPlan(position, searched, leak, stencils, baseline, spline)


def as_recorded(
    recorded: Block, resolution: Block, plan: ScanPlan
) -> tuple[Block, NDArray[np.bool_]]:
    """A block's samples less their baseline, and which of them are taken for glitches."""
    cleaned = recorded.copy()
    repair_block(cleaned, plan.position)
    repaired = cleaned.copy()
    if len(plan.stencils):
        remove_glitches(cleaned, plan.stencils, plan.searched, plan.leak, resolution)
    is_glitch, removed = cleaned != repaired, recorded - cleaned
    subtract_baseline(cleaned, plan.baseline)
    return cleaned + removed, is_glitch


@kernel
def condition(
    samples: Blocks,
    resolutions: Blocks,
    plan: ScanPlan,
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


def usable_scans(flags: Flags) -> tuple[NDArray[np.bool_], Flags]:
    """From (block, scan, lane) flags: the scans to average, and each pixel's flags."""
    # Scans with gaps serve only if all have them.
    alive = flags & Quality.DEAD.value == 0
    whole = alive & (flags & Quality.GAP.value == 0)
    usable = np.where(whole.any(axis=1, keepdims=True), whole, alive)
    summary = np.bitwise_or.reduce(flags * usable, axis=1)
    summary[~usable.all(axis=1)] |= Quality.SCANS_LEFT_OUT.value
    summary[~usable.any(axis=1)] = Quality.DEAD.value
    return usable, summary
