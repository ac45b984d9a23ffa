"""One detector from its timeline to the spectrum of each scan: sections 3.1 to 3.4 of the paper."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from drengine.model.arrays import Floats
from drengine.model.parameters import Parameters
from drengine.model.quality import Quality
from drengine.model.units import GHZ_PER_WAVENUMBER
from drengine.recipes.clocks import LEAST_SAMPLES
from drengine.recipes.context import Context
from drengine.recipes.spire.calibration import LAGS, Calibration
from drengine.recipes.spire.observation import Observation
from drengine.steps.interferograms.deglitch import without_spikes
from drengine.steps.interferograms.interpolate import Interpolator
from drengine.steps.interferograms.scan_stack import (
    StackPhase,
    find_outliers,
    measure_phase,
    without_baseline,
    without_phase,
    without_suspects,
)
from drengine.steps.spectra.transform import Transform
from drengine.steps.timelines.lag import lag_phase
from drengine.steps.timelines.mending import Mending, Timeline, mend

LEAST_FOR_STATISTICS = 4
_BASELINE_WAVENUMBER = 4.0
_ALIKE_ONE_WAY, _ALIKE_BOTH_WAYS = 0.001, 0.2
_NEARLY_AS_LONG = 0.9
_GAP_SAMPLES = 2.5
_TURNS = 4
_BURST_LEAK = 5e-5
"""How rough a real burst may be, as a share of its swing."""


class Resampled(NamedTuple):
    """One detector as (scan, sample) on the common grid."""

    values: Floats
    on_lost: NDArray[np.bool_]
    on_glitch: NDArray[np.bool_]


@dataclass(eq=False)
class Stack:
    """The usable scans of one detector in one building block."""

    scans: NDArray[np.int64]
    values: Floats
    reach: int
    """Samples on the long side."""
    flags: Quality
    phases: dict[bool, StackPhase] = field(default_factory=dict)
    """By whether the scans go forward."""


class Interferometer:
    """Threads call it on separate detectors."""

    def __init__(
        self,
        observation: Observation,
        calibration: Calibration,
        parameters: Parameters,
        context: Context,
    ) -> None:
        self._observation, self._calibration = observation, calibration
        self._parameters = parameters
        self._deglitches, grid = parameters.deglitches, observation.grid
        self._is_forward = np.array([sweep.is_forward for sweep in observation.sweeps])
        both = grid.short if grid.is_double_sided else grid.core - 2
        is_ramped = not grid.is_double_sided
        self._transform = context.plan(Transform, grid.padded, both, "none", 1, is_ramped)
        steps = np.diff(observation.time_s, prepend=np.inf) * observation.rate_hz
        self._after_gap = steps > _GAP_SAMPLES

    def timeline(self, detector: int) -> Timeline | None:
        calibration, parameters = self._calibration, self._parameters

        def own(*names: str) -> tuple[float, ...]:
            return tuple(float(calibration.values(name, 0)[detector]) for name in names)

        (low, high), lag = own("clip_low", "clip_high"), self._lag(detector)
        plan = Mending(
            self._deglitches and parameters.wavelet_deglitch is not False,
            parameters.repair_clipping is not False,
            (low, high) if "clip_low" in calibration else None,
            partial(_linear_volts, own("k1", "k2", "k3", "v0")) if "k1" in calibration else None,
            partial(without_spikes, leak=_BURST_LEAK) if self._deglitches else None,
            (self._observation.rate_hz, *lag) if any(lag) else None,
        )
        return mend(self._observation.signal.column(detector), plan)

    def stacks(
        self, detector: int, timeline: Timeline | None, blocks: list[NDArray[np.int64]]
    ) -> Iterator[tuple[int, Stack]]:
        """Each building block in which the detector has usable scans."""
        if timeline:
            resampled = self._resampled(detector, timeline)
            for block, scans in enumerate(blocks):
                if stack := self._stack(resampled, scans):
                    yield block, stack

    def spectra(self, stack: Stack) -> Floats:
        """(channel, scan), in volts per GHz."""
        grid, both = self._observation.grid, self._transform.short_length
        offsets = np.arange(-both, grid.long + 1)
        window = np.heaviside(stack.reach - np.abs(offsets), 0.5)
        padded = np.zeros((both + grid.padded + 1, len(stack.scans)), np.float32)
        padded[: len(offsets)] = (stack.values[:, grid.short - both :] * window).T
        per_ghz = 2 * grid.padded * grid.step_cm / (GHZ_PER_WAVENUMBER * self._observation.doppler)
        return per_ghz * self._transform(padded).astype(np.float64)

    def _resampled(self, detector: int, timeline: Timeline) -> Resampled:
        time_s, times_s = self._observation.time_s, self._observation.times_s(detector)
        spline = Interpolator(time_s, times_s.ravel(), unbiased=True)
        is_lost, after = timeline.is_lost, spline.plan.interval.reshape(times_s.shape) + 1
        # Taking out the lag has moved what is left of each glitch a little earlier.
        [lag_rad_per_hz] = lag_phase(np.ones(1), *self._lag(detector))
        delay = -lag_rad_per_hz / (2 * np.pi) * self._observation.rate_hz
        near_glitch = np.roll(maximum_filter1d(timeline.is_glitch, 3), -round(delay))
        return Resampled(
            spline(timeline.samples).reshape(times_s.shape),
            is_lost[after] | is_lost[after - 1] | self._after_gap[after],
            near_glitch[after] | near_glitch[after - 1],
        )

    def _stack(self, resampled: Resampled, scans: NDArray[np.int64]) -> Stack | None:
        """Cut short or left out where samples are lost; then level, deglitched and symmetric."""
        grid = self._observation.grid
        distance = np.abs(np.arange(-grid.short, grid.long + 1))
        is_used = distance <= (grid.long if grid.is_double_sided else grid.core)
        is_used[grid.short :] = True
        reaches = np.where(resampled.on_lost[scans] & is_used, distance - 1, grid.long).min(axis=1)
        least = max(LEAST_SAMPLES, 0 if grid.is_double_sided else grid.core)
        if reaches.max() < min(least, grid.long):
            return None
        is_kept = reaches >= _NEARLY_AS_LONG * np.median(reaches[reaches >= min(least, grid.long)])
        flags = Quality(0) if is_kept.all() else Quality.SCANS_LEFT_OUT
        kept = scans[is_kept]
        reach = int(reaches[is_kept].min())
        stack = Stack(kept, self._levelled(resampled.values[kept]), reach, flags)
        if self._deglitches and len(stack.scans) >= LEAST_FOR_STATISTICS:
            self._deglitch(stack, resampled.on_glitch[kept])
        if self._parameters.phase != "none":
            self._correct_phase(stack)
        return stack

    def _directions(self, stack: Stack) -> list[NDArray[np.bool_]]:
        ways = (self._is_forward[stack.scans] == way for way in (True, False))
        return [members for members in ways if members.any()]

    def _deglitch(self, stack: Stack, is_suspect: NDArray[np.bool_]) -> None:
        """Other scans know better than a polynomial what lay under the timeline's glitches too.

        Each direction is judged by itself if it has enough scans, since lag makes them differ.
        """
        directions = self._directions(stack)
        groups, tolerance = directions, _ALIKE_ONE_WAY
        if min(members.sum() for members in groups) < 3:
            groups, tolerance = [np.ones(len(stack.scans), np.bool_)], _ALIKE_BOTH_WAYS
        for turn in range(_TURNS):
            for members in groups if turn else ():
                is_suspect[members] |= find_outliers(stack.values[members], tolerance)
            for members in directions:
                stack.values[members] = without_suspects(stack.values[members], is_suspect[members])
            stack.values = self._levelled(stack.values)  # A glitch had pulled the baseline aside.
        stack.flags |= Quality.DEGLITCHED * bool(is_suspect.any())

    def _levelled(self, scans: Floats) -> Floats:
        return without_baseline(scans, _BASELINE_WAVENUMBER * self._observation.grid.step_cm)

    def _lag(self, detector: int) -> tuple[float, float, float]:
        time_constant_s, bessel_hz, rc_hz = (
            self._calibration.values(name, 0)[detector] for name in LAGS
        )
        return time_constant_s, bessel_hz, rc_hz

    def _correct_phase(self, stack: Stack) -> None:
        grid = self._observation.grid
        core = min(grid.core, stack.reach)
        for members in self._directions(stack):
            scans = stack.values[members]
            phase = measure_phase(scans[:, grid.short - core : grid.short + core + 1])
            if phase is None:
                stack.flags |= Quality.NO_BURST
            else:
                stack.phases[bool(self._is_forward[stack.scans[members][0]])] = phase
                stack.values[members] = without_phase(scans, phase.own)
        bursts = [stack.values[members, grid.short].mean() for members in self._directions(stack)]
        if len(stack.phases) == 2 and bursts[0] * bursts[1] < 0:  # One took the other branch.
            stack.values[~self._is_forward[stack.scans]] *= -1


def _linear_volts(constants: tuple[float, ...], volts: Floats) -> Floats:
    """Equation 2."""
    k1, k2, k3, v0 = constants
    with np.errstate(divide="ignore", invalid="ignore"):
        return k1 * (volts - v0) + k2 * np.log((volts - k3) / (v0 - k3))
