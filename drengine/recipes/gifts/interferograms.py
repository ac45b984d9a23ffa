"""The paper's first block up to the filter: one view's scans, linear, clean and on the grid."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drengine.model.parameters import Parameters
from drengine.recipes.conditioning import condition, plan_scan, searched_for_glitches
from drengine.recipes.context import Context
from drengine.recipes.recording import Recording
from drengine.steps.blocks import Flags, Indices
from drengine.steps.interferograms.deglitch import sample_resolution
from drengine.steps.interferograms.interpolate import Interpolator
from drengine.steps.simd.functions import empty_blocks
from drengine.steps.simd.lanes import LANES, Blocks
from drengine.steps.timelines.stim_curve import StimCurve, linearise


@dataclass(frozen=True, eq=False)
class Sampling:
    """Every view is taken from `half_length` steps before its own zero to one fewer after it."""

    step_cm: float
    half_length: int
    zeros_cm: dict[str, float]
    leak: float
    curve: StimCurve | None

    @property
    def nyquist(self) -> float:
        return 0.5 / self.step_cm

    @property
    def offsets(self) -> NDArray[np.int64]:
        return np.arange(-self.half_length, self.half_length)


class Interferograms:
    def __init__(
        self,
        name: str,
        recording: Recording,
        sampling: Sampling,
        parameters: Parameters,
        context: Context,
    ) -> None:
        self.recording, self._sampling, zero_cm = recording, sampling, sampling.zeros_cm[name]
        grid_cm = zero_cm + sampling.step_cm * sampling.offsets
        core_cm = parameters.ds_length * sampling.step_cm
        self.plans = [
            plan_scan(
                position,
                zero_cm,
                searched_for_glitches(position - zero_cm, core_cm, parameters.deglitch),
                sampling.leak,
                0.0,
                context.plan(Interpolator, position, grid_cm, True).plan,
                context,
            )
            for position in (scan.position for scan in recording.scans)
        ]

    def __len__(self) -> int:
        return len(self.plans)

    def scans(self, groups: Indices) -> Iterator[tuple[Blocks, Flags]]:
        """A block for each group, and its flags, for one scan after another."""
        strip, curve = self.recording.signal.strip(groups), self._sampling.curve
        for scan, plan in zip(self.recording.scans, self.plans, strict=True):
            samples, levels = strip.levelled(scan)
            if curve:
                for block, pixels, level in zip(samples, groups, levels, strict=True):
                    linearise(block, curve.for_lanes(pixels, level))
            even = empty_blocks(len(groups), 2 * self._sampling.half_length)
            flags = np.empty((len(groups), 1, LANES), np.uint16)
            resolutions = sample_resolution(strip.cube.dtype, levels)
            condition(samples, resolutions, plan, 0, even.reshape(len(groups), 1, -1, LANES), flags)
            yield even, flags[:, 0]
