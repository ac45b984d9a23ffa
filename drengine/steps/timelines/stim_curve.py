"""A detector's non-linearity, from readings with a small constant source switched off and on."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import Floats
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.lanes import Block, load, maximum, minimum, splat, store

LEAST_LEVELS = 3
_DEGREE = 5
_PIXELS_AT_ONCE = 256
_REACH = 1.5
"""In half-ranges from the middle. Further out, the correction is held constant."""


@dataclass(frozen=True, eq=False)
class StimCurve:
    """Adding a polynomial in (reading - middle) / half_range makes a pixel's readings linear."""

    middle: Floats
    half_range: Floats
    correction: NDArray[np.float32]
    """(power, pixel). NaN for a pixel whose readings make no curve."""

    def for_lanes(self, pixels: NDArray[np.int64], levels: Floats) -> Block:
        """The terms that `linearise` takes, for a block from which `levels` were subtracted."""
        scale = 1 / self.half_range[pixels]
        origin = (levels - self.middle[pixels]) * scale
        terms = np.array([origin, scale, *self.correction[:, pixels]], np.float32)
        return terms if np.isfinite(terms).all() else np.nan_to_num(terms)


def estimate_curve(off: Floats, on: Floats) -> StimCurve:
    """From (level, pixel) readings, as in section 2.1 of Tian et al."""
    pieces = np.array_split(np.arange(off.shape[1]), off.shape[1] // _PIXELS_AT_ONCE + 1)
    curves = [_curve_of_some(off.take(some, axis=1), on.take(some, axis=1)) for some in pieces]
    return StimCurve(
        np.hstack([one.middle for one in curves]),
        np.hstack([one.half_range for one in curves]),
        np.hstack([one.correction for one in curves]),
    )


def _curve_of_some(off: Floats, on: Floats) -> StimCurve:
    order = np.argsort(off, axis=0)
    off, on = np.take_along_axis(off, order, 0), np.take_along_axis(on, order, 0)
    with np.errstate(all="ignore"):
        inputs_off, stim = _inputs(off, on)
        readings, inputs = np.vstack((off, on)), np.vstack((inputs_off, inputs_off + stim))
        middle, half_range = (readings.max(0) + readings.min(0)) / 2, np.ptp(readings, axis=0) / 2
        is_sound = np.isfinite(inputs).all(0) & ((on - off) * stim > 0).all(0) & (half_range > 0)
        along = np.where(is_sound, (readings - middle) / half_range, 0).T
    powers = np.polynomial.polynomial.polyvander(along, min(_DEGREE, len(off)))
    shortfall = np.where(is_sound, inputs - readings, 0).T[..., np.newaxis]
    correction = np.where(is_sound, (np.linalg.pinv(powers) @ shortfall)[..., 0].T, np.nan)
    return StimCurve(middle, np.where(is_sound, half_range, 1), correction.astype(np.float32))


def _inputs(off: Floats, on: Floats) -> tuple[Floats, Floats]:
    """The input behind each `off` reading, and the stim's size, in units of the linear region."""
    rises, middles, pixels = on - off, (on + off) / 2, np.arange(off.shape[1])
    steps = np.diff(middles, axis=0)
    linear = np.nan_to_num(np.abs(np.diff(rises, axis=0) / steps), nan=np.inf).argmin(axis=0)
    stim = (rises[linear, pixels] + rises[linear + 1, pixels]) / 2
    # Forward and backward from there, each pair's slope holds as far as halfway to the next.
    per_reading = stim / rises
    travel = np.cumsum(steps * (per_reading[1:] + per_reading[:-1]) / 2, axis=0)
    travel = np.vstack((np.zeros(len(pixels)), travel))
    return middles[linear, pixels] + travel - travel[linear, pixels] - stim / 2, stim


@kernel
def linearise(block: Block, terms: Block) -> None:
    for row in range(len(block)):
        along = load(terms, 0) + load(terms, 1) * load(block, row)
        along, correction = maximum(minimum(along, _REACH), -_REACH), splat(0)
        for power in range(len(terms) - 1, 2, -1):  # The constant would only move the level.
            correction = (correction + load(terms, power)) * along
        store(block, row, load(block, row) + correction)
