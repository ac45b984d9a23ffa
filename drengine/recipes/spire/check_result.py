"""Whether what the phase correction left over is noise."""

import numpy as np

from drengine.model.quality import Quality
from drengine.recipes.spire.state import Detector, Spire
from drengine.recipes.stages.check_result import CheckResidue
from drengine.steps.simd.lanes import LANES
from drengine.steps.spectra.residue import LEAST_REACH, plan_residue


class CheckResult(CheckResidue[Spire, Detector]):
    """Flags detectors whose imaginary part, or whose scans' differences, are more than noise."""

    def apply(self, run: Spire, strip: Detector) -> None:
        grid = run.grid
        for stack in strip.stacks.values():
            if (reach := min(grid.short, stack.reach)) < LEAST_REACH:
                continue
            band = run.bands[strip.number]
            low, high = (round(edge / grid.padded, 3) for edge in (band.start, band.stop - 1))
            plan = run.context.plan(plan_residue, reach, grid.core, low, high)
            cores = stack.values[:, grid.short - reach : grid.short + reach + 1]
            scans = np.repeat(cores.astype(np.float32)[np.newaxis, :, :, np.newaxis], LANES, axis=3)
            is_forward = stack.directions.get(True, np.zeros(len(cores), np.bool_))
            usable, pixels = (
                np.ones((1, len(cores), LANES), np.bool_),
                np.full((1, LANES), strip.number),
            )
            if self.suspects(scans, usable, is_forward, reach, plan, pixels).any():
                stack.flags |= Quality.SUSPECT
