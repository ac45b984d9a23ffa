"""From one detector's timeline to its interferograms: section 3.2 of the paper."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from drengine.model.arrays import Floats, Mask
from drengine.model.quality import Quality
from drengine.recipes.spire.state import GAP_SAMPLES, Detector, Interferograms, Spire, Stack
from drengine.recipes.spire.tables import LAGS
from drengine.recipes.stage import PixelStage
from drengine.recipes.stages.merge_clocks import LEAST_SAMPLES
from drengine.recipes.tracing import Tracing
from drengine.steps.blocks import Indices
from drengine.steps.interferograms.interpolate import Interpolator
from drengine.steps.timelines.lag import lag_phase

_NEARLY_AS_LONG = 0.9
_BYTES_PER_POINT = 10
_PASSING_BYTES_PER_SAMPLE, _PASSING_BYTES_PER_POINT = 150, 130
"""The spline works on a whole block, of which a detector is one lane."""


class Interpolate(PixelStage[Spire, Detector]):
    """Splines the timeline onto the grid. Scans with lost samples are cut short or left out."""

    name = "interpolation"

    def applies(self, run: Spire) -> bool:
        return not run.is_level_1

    def prepare(self, run: Spire) -> None:
        self._after_gap = np.diff(run.time_s, prepend=np.inf) * run.rate_hz > GAP_SAMPLES
        points = len(run.sweeps) * len(run.grid.opd_cm)
        run.needs.block_bytes += _BYTES_PER_POINT * points
        run.needs.add_passing(
            _PASSING_BYTES_PER_SAMPLE * run.signal.samples + _PASSING_BYTES_PER_POINT * points
        )

    def apply(self, run: Spire, strip: Detector) -> None:
        if not (timeline := strip.timeline):
            return
        times_s = run.times_s(strip.number)
        spline = Interpolator(run.time_s, times_s.ravel(), unbiased=True)
        is_lost, after = timeline.is_lost, spline.plan.interval.reshape(times_s.shape) + 1
        # Taking out the lag has moved what is left of each glitch a little earlier.
        [lag_rad_per_hz] = lag_phase(np.ones(1), *run.tables.of_detector(strip.number, *LAGS))
        delay = -lag_rad_per_hz / (2 * np.pi) * run.rate_hz
        near_glitch = np.roll(maximum_filter1d(timeline.is_glitch, 3), -round(delay))
        values = spline(timeline.samples).reshape(times_s.shape)
        on_lost = is_lost[after] | is_lost[after - 1] | self._after_gap[after]
        on_glitch = near_glitch[after] | near_glitch[after - 1]
        found = Interferograms(values, on_lost, on_glitch)
        strip.interferograms = found if run.is_complete else None
        strip.stacks = stacks_of(run, found)

    def show(self, run: Spire, strip: Detector, trace: Tracing) -> None:
        """The samples as they were recorded, each at its OPD."""
        if not strip.timeline:
            return
        volts, opd_cm = run.signal.column(strip.number).astype(np.float64), run.grid.opd_cm
        for times_s in run.times_s(strip.number)[run.pointings[trace.pointing]]:
            order = np.argsort(times_s)
            rows = slice(*np.searchsorted(run.time_s, times_s[order[[0, -1]]]))
            seen_cm = np.interp(run.time_s[rows], times_s[order], opd_cm[order])
            samples = volts[rows] - np.nanmedian(volts[rows])
            trace.scans.append([seen_cm, samples, strip.timeline.is_glitch[rows]])


def stacks_of(run: Spire, found: Interferograms) -> dict[int, Stack]:
    stacks = (_stack(run, scans, *found) for scans in run.pointings)
    return {pointing: stack for pointing, stack in enumerate(stacks) if stack}


def _stack(
    run: Spire, scans: Indices, values: Floats, on_lost: Mask, on_glitch: Mask
) -> Stack | None:
    grid = run.grid
    distance = np.abs(np.arange(-grid.short, grid.long + 1))
    is_used = distance <= (grid.long if grid.is_double_sided else grid.core)
    is_used[grid.short :] = True
    reaches = np.where(on_lost[scans] & is_used, distance - 1, grid.long).min(axis=1)
    least = min(max(LEAST_SAMPLES, 0 if grid.is_double_sided else grid.core), grid.long)
    if reaches.max() < least:
        return None
    is_kept = reaches >= _NEARLY_AS_LONG * np.median(reaches[reaches >= least])
    kept, flags = scans[is_kept], Quality(0) if is_kept.all() else Quality.SCANS_LEFT_OUT
    is_forward = np.array([run.sweeps[scan].is_forward for scan in kept])
    directions = {way: is_forward == way for way in (True, False) if way in is_forward}
    return Stack(
        kept, values[kept], on_glitch[kept], int(reaches[is_kept].min()), flags, directions
    )
