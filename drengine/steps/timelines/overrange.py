"""Mends readings beyond the range in which a detector's non-linearity is known.

Unlike clipped samples they are measured, if on an unknown curve. That curve is the same for all of
them, and its harmonics show in the upper half of the spectrum, where there is no light.
"""

from functools import cache

import numpy as np
import scipy
from scipy.ndimage import convolve1d, maximum_filter1d, minimum_filter1d

from drengine.model.arrays import Floats, Mask
from drengine.steps.timelines.clipping import rebuild_runs

_DEGREE = 3
_TAPS, _CUTOFF_OF_NYQUIST, _KAISER_BETA = 21, 0.62, 9.0
"""These stop all below a third of Nyquist. More taps would meet more glitches."""
_REWEIGHTINGS = 12
_LEFT_OVER_NOISE = 4.0


def straighten(timeline: Floats, excess: Floats, is_bad: Mask) -> tuple[Mask, bool]:
    """In place, for samples that were read `excess` beyond the range.

    Returns those that are better rebuilt as if clipped, and whether only noise will then be left.
    """
    is_beyond, rebuilt = excess != 0, timeline.copy()
    rebuild_runs(rebuilt, is_beyond | is_bad)
    # A run that is longer than any fringe's lobe is too smooth to show its curve.
    is_unknown = is_bad | minimum_filter1d(is_beyond, _TAPS)
    is_judged = ~maximum_filter1d(is_unknown, _TAPS, mode="constant", cval=True)
    if not (is_fitted := is_beyond & is_judged).any():
        return is_beyond, False
    rows = is_judged & maximum_filter1d(is_fitted, _TAPS)
    rough = _high_passed(timeline)
    noise = max(float(np.median(np.abs(rough[is_judged]))), 1e-6 * float(np.ptp(timeline)))
    sides = [one / one.max() for one in (excess.clip(0), (-excess).clip(0)) if one.any()]
    terms = np.array([side**power for side in sides for power in range(1, _DEGREE + 1)])
    errors = _robust_fit(_high_passed(terms)[:, rows].T, rough[rows], noise) @ terms
    by_curve, by_neighbours = (
        float(np.median(np.abs(_high_passed(one)[rows]))) for one in (timeline - errors, rebuilt)
    )
    is_fitted &= by_curve <= by_neighbours
    timeline[is_fitted] -= errors[is_fitted]
    is_sure = is_judged[is_beyond].all() and min(by_curve, by_neighbours) < _LEFT_OVER_NOISE * noise
    return is_beyond & ~is_fitted, bool(is_sure)


def _robust_fit(columns: Floats, values: Floats, noise: float) -> Floats:
    """With Cauchy's weights, since glitches on a burst are found only later."""
    weights = np.ones(len(values))
    for _ in range(_REWEIGHTINGS):
        found = np.linalg.lstsq(columns * weights[:, np.newaxis], values * weights)[0]
        misses = np.abs(values - columns @ found)
        weights = 1 / np.hypot(misses, 2 * max(float(np.median(misses)), noise))
    return np.asarray(found, np.float64)


def _high_passed(values: Floats) -> Floats:
    return convolve1d(values, _taps(), mode="nearest")


@cache
def _taps() -> Floats:
    window = "kaiser", _KAISER_BETA
    taps = scipy.signal.firwin(_TAPS, _CUTOFF_OF_NYQUIST, window=window, pass_zero=False)
    return taps - taps.mean()  # Exactly blind to a level.
