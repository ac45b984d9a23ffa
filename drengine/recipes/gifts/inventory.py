"""The paper's third block: which pixels are acceptable, and a random sample of those."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import Floats
from drengine.model.parameters import Parameters
from drengine.model.quality import Quality
from drengine.recipes.recording import Recording
from drengine.steps.blocks import Flags, Indices
from drengine.steps.interferograms.screening import (
    burst_heights,
    draw_sample,
    responsivity_and_noise,
)

_TAIL_SHARE = 16
_NOISE_OVER_MEDIAN = 2.0
_QUIETEST = 1e-5
"""Below this fraction of the burst, a tail holds rounding rather than noise."""


@dataclass(frozen=True, eq=False)
class Inventory:
    responsivity: Floats
    noise: Floats
    noise_limit: float
    flags: Flags
    is_sampled: NDArray[np.bool_]
    taps: int


def take_inventory(
    hot: Recording, zero_cm: float, turns: NDArray[np.float64], parameters: Parameters
) -> Inventory:
    """From the hot view's first scan. `turns` are the band's cycles per sample."""
    scan, shape = hot.scans[0], hot.signal.pixel_shape
    zero_row = int(np.abs(scan.position - zero_cm).argmin())
    reach = math.ceil(4 / (turns[-1] - turns[0]))
    core = _readings(hot, scan.rows[max(zero_row - reach, 0) : zero_row + reach + 1])
    tail = _readings(hot, scan.rows[-max(len(scan.rows) // _TAIL_SHARE, 2) :])
    heights = burst_heights(core, turns[0], turns[-1])
    responsivity, noise = responsivity_and_noise(heights, tail)

    low, high = parameters.responsivity_limits
    usual = np.median(noise[np.isfinite(noise)])
    noise_limit = parameters.noise_limit or max(_NOISE_OVER_MEDIAN * float(usual), _QUIETEST)
    flags = np.zeros(len(noise), np.uint16)
    flags[~((low <= responsivity) & (responsivity <= high))] |= Quality.ODD_RESPONSIVITY.value
    flags[noise > noise_limit] |= Quality.NOISY.value
    columns = shape[-1] if shape else 1
    taps = min(parameters.taps, columns)
    tap_of = np.arange(len(flags)) % columns * taps // columns
    is_sampled = draw_sample(flags == 0, tap_of, parameters.sample_per_tap, parameters.sample_seed)
    return Inventory(responsivity, noise, noise_limit, flags, is_sampled, taps)


def _readings(view: Recording, rows: Indices) -> NDArray[Any]:
    """With each pixel's mean in place of what is missing."""
    readings = np.ma.masked_invalid(np.asarray(view.signal.cube)[rows].astype(np.float64))
    return np.ma.filled(readings - readings.mean(axis=0), 0)  # type: ignore[no-untyped-call,unused-ignore]
