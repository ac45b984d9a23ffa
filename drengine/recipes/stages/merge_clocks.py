"""Inputs whose detectors and mechanism were sampled at different times."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from drengine.model.arrays import Floats
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.recipes.reduction import Reduction
from drengine.recipes.stage import Stage

LEAST_SAMPLES = 100
_BYTES_PER_POSITION = 160


class MergeClocks(Stage[Reduction]):
    """Gives each sample the position at its own time, where the two have separate clocks."""

    name = "merging of timelines"

    def applies(self, run: Reduction) -> bool:
        return "position_time" in run.dataset and "position" in run.dataset

    def prepare(self, run: Reduction) -> None:
        dataset = run.dataset
        run.require("so many positions", _BYTES_PER_POSITION * dataset["position"].size)
        time_s = checked_clock(dataset, "time", run.signal.samples)
        position, clock_s = mechanism_timeline(dataset, time_s)
        if (is_known := np.isfinite(position)).sum() < LEAST_SAMPLES:
            raise BadDataError(f"fewer than {LEAST_SAMPLES} of the positions are finite")
        merged = scipy.interpolate.CubicSpline(
            clock_s[is_known], position[is_known], extrapolate=False
        )(time_s)
        merged[np.interp(time_s, clock_s, ~is_known) > 0] = np.nan
        run.take(dataset, position=merged)
        run.say("the positions are interpolated from position_time to time")
        if "m1_temperature" in dataset or "instrument_temperature" in dataset:
            run.context.warn(
                f"{dataset.name} looks like SPIRE's timelines, which need recipe=spire"
            )

    def kept(self, run: Reduction) -> Mapping[str, Any]:
        return {"position": run.dataset["position"]}


def checked_clock(dataset: Dataset, name: str, length: int) -> Floats:
    clock = np.asarray(dataset[name])
    if clock.shape != (length,) or clock.dtype.kind not in "iuf" or length < LEAST_SAMPLES:
        raise BadDataError(
            f"{name} must give the seconds of {length} samples, and of at least {LEAST_SAMPLES}, "
            f"but has shape {clock.shape}"
        )
    if not (rises := np.diff(clock.astype(np.float64)) > 0).all():
        raise BadDataError(f"{name} stands still or runs backwards at sample {rises.argmin() + 1}")
    return clock.astype(np.float64)


def mechanism_timeline(dataset: Dataset, time_s: Floats) -> tuple[Floats, Floats]:
    """The positions and their seconds, which overlap the detectors' `time_s`."""
    position = np.asarray(dataset["position"])
    if position.ndim != 1 or position.dtype.kind not in "iuf":
        raise BadDataError(f"position must be a list of numbers, not of shape {position.shape}")
    name = "position_time" if "position_time" in dataset else "time"
    clock_s = checked_clock(dataset, name, len(position))
    if clock_s[0] >= time_s[-1] or clock_s[-1] <= time_s[0]:
        raise BadDataError(
            f"the timelines do not overlap: time runs from {time_s[0]:.10g} to {time_s[-1]:.10g} "
            f"s, and position_time from {clock_s[0]:.10g} to {clock_s[-1]:.10g}"
        )
    return position.astype(np.float64), clock_s
