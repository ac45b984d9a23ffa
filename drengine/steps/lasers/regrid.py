"""Puts samples that are even in time onto a grid that is even in OPD.

A measured OPD may jitter or turn back, so it is no axis to spline along. The time at which it first
reaches each point of the grid is found instead, and the signal is interpolated in time.
"""

import math
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import Floats
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.functions import empty_block
from drengine.steps.simd.lanes import Block, load, splat, store

_LEAST_POINTS = 32
_SPEED_SAMPLES = 4
FLAT_SHARE = 0.8
"""Of the coarse grid's Nyquist frequency. Below it, nothing is lost and nothing folds in."""
_POINTS = 8
_TAPS_PER_SIDE = 16
"""In coarse steps. With this Kaiser window, the ripple and the leak are about 1e-5."""
_KAISER_BETA = 10.0
_TURNING_SHARE = 0.1
_FRACTIONS = 256


def choose_step(opd_cm: Floats, nyquist: float) -> tuple[float, int, float]:
    """The step, into how many parts it is cut for the filter to see every recorded sample, and the
    wavenumber up to which nothing is attenuated."""
    starts = np.arange(0, len(opd_cm) - _SPEED_SAMPLES, len(opd_cm) // 4099 + 1)
    speeds_cm = np.sort(np.abs(opd_cm[starts + _SPEED_SAMPLES] - opd_cm[starts])) / _SPEED_SAMPLES
    # Shares of the distance rather than of the time, so that rests do not count.
    distance = np.cumsum(speeds_cm) / speeds_cm.sum()
    slow_cm, usual_cm, fast_cm = speeds_cm[np.searchsorted(distance, (0.15, 0.5, 0.9))]
    step_cm = 1 / (2 * nyquist)
    if step_cm <= usual_cm:
        return float(usual_cm), 1, FLAT_SHARE / (2 * float(fast_cm))
    factor = math.ceil(step_cm / max(slow_cm, usual_cm / 3))
    return step_cm, factor, FLAT_SHARE / (2 * max(step_cm, float(fast_cm)))


def grid_passages(opd_cm: Floats, step_cm: float, factor: int) -> list[tuple[Floats, Floats]]:
    """For each sweep: the grid's points as passed, and the times of a grid `factor` times finer."""
    sweeps = []
    for sweep in sweeps_of(opd_cm):
        sign = 1 if opd_cm[sweep][-1] > opd_cm[sweep][0] else -1
        rising = sign * opd_cm[sweep]
        points = step_cm * np.arange(np.ceil(rising[0] / step_cm), rising[-1] / step_cm)
        if len(points) >= _LEAST_POINTS:
            count = (len(points) - 1) * factor + 1
            times = sweep.start + arrival_times(rising, points[0], step_cm / factor, count)
            sweeps.append((sign * points, times))
    return sweeps


def sweeps_of(opd: Floats) -> list[slice]:
    """The runs between turns. Going back by under a tenth of the range is only vibration."""
    turns = _turning_points(opd, _TURNING_SHARE * float(np.ptp(opd)))
    return [slice(first, last + 1) for first, last in pairwise(turns)]


def lowpass_taps(factor: int) -> NDArray[np.float32]:
    """For keeping every `factor`th sample."""
    offsets = np.arange(-_TAPS_PER_SIDE * factor, _TAPS_PER_SIDE * factor + 1)
    taps = np.sinc(offsets / factor) * np.kaiser(len(offsets), _KAISER_BETA)
    return (taps / taps.sum() if factor > 1 else np.ones(1)).astype(np.float32)


@kernel
def _turning_points(opd: Floats, least_travel: float) -> list[int]:
    turns, low, high, direction = [0], 0, 0, 0
    for n in range(len(opd)):
        low, high = n if opd[n] < opd[low] else low, n if opd[n] > opd[high] else high
        if direction <= 0 and opd[n] > opd[low] + least_travel:
            turns.append(low)
            direction, high = 1, n
        elif direction >= 0 and opd[n] < opd[high] - least_travel:
            turns.append(high)
            direction, low = -1, n
    turns.append(high if direction > 0 else low)
    return turns[1:]


@kernel
def arrival_times(opd: Floats, first: float, step: float, count: int) -> Floats:
    """When a rising `opd` first reaches each of `count` points, as fractional samples."""
    times, n, last = np.empty(count), 0, len(opd) - 1
    for index in range(count):
        target = first + index * step
        while n < last - 1 and opd[n + 1] < target:
            n += 1
        rise = opd[n + 1] - opd[n]
        t = min(max((target - opd[n]) / rise, 0.0), 1.0) if rise > 0 else 0.0
        if 0 < n < last - 1:
            # Two Newton steps along the cubic through four samples, where that rises throughout.
            before, after = opd[n - 1] - opd[n] + rise, opd[n + 2] - opd[n + 1] - rise
            chord = t
            for _ in range(2 * (max(abs(before), abs(after)) < rise)):
                bow = t * (1 - t) * (before * (2 - t) + after * (1 + t)) / 6
                slope = rise + (before + after) * (2 * t - 1) / 4
                t -= ((t - chord) * rise - bow) / slope
        times[index] = n + t
    return times


@kernel
def _by_polynomial(block: Block, times: Floats) -> Block:
    """Lagrange's polynomial through the eight samples around each time."""
    result, weights = empty_block(len(times)), np.empty(_POINTS)
    scales = np.array(
        [-1 / 5040, 1 / 720, -1 / 240, 1 / 144, -1 / 144, 1 / 240, -1 / 720, 1 / 5040]
    )
    for row, time in enumerate(times):
        first = min(max(int(time) - _POINTS // 2 + 1, 0), len(block) - _POINTS)
        product = 1.0
        for node in range(_POINTS):
            weights[node] = product * scales[node]
            product *= time - first - node
        product, value = 1.0, splat(0)
        for node in range(_POINTS - 1, -1, -1):
            value += np.float32(weights[node] * product) * load(block, first + node)
            product *= time - first - node
        store(result, row, value)
    return result


@cache
def sinc_taps() -> NDArray[np.float32]:
    """(fraction, tap), for `sample_at`."""
    offsets = (
        np.arange(1 - _TAPS_PER_SIDE, _TAPS_PER_SIDE + 1)
        - np.linspace(0, 1, _FRACTIONS + 1)[:, None]
    )
    window = np.i0(_KAISER_BETA * np.sqrt((1 - (offsets / _TAPS_PER_SIDE) ** 2).clip(0)))
    taps = np.sinc(offsets) * window
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


@kernel
def sample_at(block: Block, times: Floats, taps: NDArray[np.float32]) -> Block:
    """By a windowed sinc if there are `taps`, as a polynomial dims the quickest fringes."""
    result = _by_polynomial(block, times)
    for row, time in enumerate(times[: len(times) * (len(taps) > 0)]):
        first, place = int(time) + 1 - _TAPS_PER_SIDE, (time - int(time)) * _FRACTIONS
        if 0 <= first <= len(block) - 2 * _TAPS_PER_SIDE:
            below, above, share = taps[int(place)], taps[int(place) + 1], np.float32(place % 1)
            value = splat(0)
            for tap in range(2 * _TAPS_PER_SIDE):
                value += (below[tap] + share * (above[tap] - below[tap])) * load(block, first + tap)
            store(result, row, value)
    return result


@kernel
def decimate(block: Block, taps: NDArray[np.float32], factor: int) -> Block:
    """Rows 0, `factor`, and so on, filtered by an odd number of taps. The ends are mirrored."""
    result, half, last = empty_block((len(block) - 1) // factor + 1), len(taps) // 2, len(block) - 1
    for row in range(len(result)):
        centre = row * factor
        value = taps[half] * load(block, centre)
        if half <= centre <= last - half:
            for tap in range(1, half + 1):
                value += taps[half + tap] * (load(block, centre - tap) + load(block, centre + tap))
        else:
            for tap in range(1, half + 1):
                before, after = (
                    min(abs(centre - tap), last),
                    max(last - abs(last - centre - tap), 0),
                )
                value += taps[half + tap] * (load(block, before) + load(block, after))
        store(result, row, value)
    return result
