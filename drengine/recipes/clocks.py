"""Inputs whose detectors and mechanism were sampled at different times."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from drengine.model.arrays import Floats
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.model.parameters import Parameters
from drengine.model.provenance import StepRecord
from drengine.recipes.context import Context
from drengine.recipes.files import CalibrationFiles
from drengine.recipes.prepared import Prepared
from drengine.recipes.signal import open_signal

LEAST_SAMPLES = 100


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


def on_one_clock(
    dataset: Dataset, files: CalibrationFiles, parameters: Parameters, context: Context
) -> Prepared | None:
    """Gives each sample the position at its own time. None if it has that already."""
    if "position_time" not in dataset or "position" not in dataset:
        return None
    signal = open_signal(dataset)
    time_s = checked_clock(dataset, "time", signal.samples)
    position, clock_s = mechanism_timeline(dataset, time_s)
    if (is_known := np.isfinite(position)).sum() < LEAST_SAMPLES:
        raise BadDataError(f"fewer than {LEAST_SAMPLES} of the positions are finite")
    merged = CubicSpline(clock_s[is_known], position[is_known], extrapolate=False)(time_s)
    merged[np.interp(time_s, clock_s, ~is_known) > 0] = np.nan
    context.on_message("the positions are interpolated from position_time to time")
    if "m1_temperature" in dataset or "instrument_temperature" in dataset:
        context.warn(f"{dataset.name} looks like SPIRE's timelines, which need recipe=spire")
    return Prepared(
        replace(dataset, arrays={**dataset.arrays, "position": merged}),
        parameters,
        [StepRecord("merging of timelines", True)],
        np.zeros(signal.cube.shape[1], np.uint16),
    )
