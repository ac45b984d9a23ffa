"""Estimates a run of errors from how it departs from what the values around it predict.

An autoregressive model is learned from both sides of the run. It cancels whatever fringes and drift
are there, so it is as good on the burst as away from it, and needs no band.
"""

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import Floats
from drengine.steps.simd.compiler import kernel

LEARNED = 56
"""Values on each side of where the run may be, from which the model is learned."""
_ORDER = 12


@kernel
def fit_run(values: Floats, low: int, high: int, most: int) -> tuple[int, Floats, float, float]:
    """The run of up to `most` errors, from `low` to `high`, that best explains the values.

    Returns where it starts, the errors, the sigma of their sum, and the noise of the prediction.
    """
    taps, sigma = _whitening_filter(values, low, high)
    normal = _normal_equations(values, taps, low, high)
    best, best_start, best_width, variance = np.inf, 0, 1, np.inf
    errors, room = np.zeros(max(most, 1)), np.empty((most + 2) ** 2)
    for start in range(high - low):
        widest = min(most, high - low - start)
        system = room[: (widest + 2) ** 2].reshape(widest + 2, widest + 2)
        # A column of ones turns into the row sums of the inverse, whose own sum is the variance.
        for i in range(widest + 1):
            for j in range(widest + 1):
                system[i, j] = normal[
                    start + i if i < widest else -1, start + j if j < widest else -1
                ]
            system[i, -1], system[-1, i] = 1, 0
        for width in range(1, widest + 1):
            if not system[width - 1, width - 1] > 1e-9:
                break
            eliminate(system, width - 1)
            cost = system[widest, widest] * (1 + 0.1 * width) + 9 * width * sigma * sigma
            if cost < best:
                best, best_start, best_width, variance = cost, start, width, 0.0
                for i in range(width):
                    errors[i], variance = system[i, widest], variance + system[i, -1]
    return low + best_start, errors[:best_width], sigma * np.sqrt(variance), sigma


@kernel
def _normal_equations(values: Floats, taps: Floats, low: int, high: int) -> Floats:
    """For errors in the values from `low` to `high`, bordered by the residual."""
    normal = np.zeros((high - low + 1, high - low + 1))
    for start in range(max(low - _ORDER, 0), min(high, len(values) - _ORDER)):
        for way in range(2):
            residual = _residual(values, taps[way], start)
            normal[-1, -1] += 0.5 * residual * residual
            for i in range(max(low, start), min(high, start + _ORDER + 1)):
                normal[i - low, -1] += 0.5 * taps[way, i - start] * residual
                normal[-1, i - low] = normal[i - low, -1]
                for j in range(max(low, start), min(high, start + _ORDER + 1)):
                    normal[i - low, j - low] += 0.5 * taps[way, i - start] * taps[way, j - start]
    return normal


@kernel
def _whitening_filter(
    values: NDArray[np.float64], low: int, high: int
) -> tuple[NDArray[np.float64], float]:
    """Taps that cancel the values outside `low` to `high`, both ways round, and the noise left."""
    forward, count = np.zeros((_ORDER + 1, _ORDER + 1)), 0
    for start in range(len(values) - _ORDER):
        if start + _ORDER < low or start >= high:
            count += 2
            for i in range(_ORDER + 1):
                value = values[np.uint64(start + i)]
                for j in range(i + 1):
                    forward[i, j] += value * values[np.uint64(start + j)]
    gram = np.empty((_ORDER + 1, _ORDER + 1))
    for i in range(_ORDER + 1):
        for j in range(i + 1):
            gram[i, j] = gram[j, i] = forward[i, j] + forward[_ORDER - j, _ORDER - i]
    for tap in range(_ORDER):
        gram[tap, tap] += 1e-9 * gram[-1, -1] + 1e-300
    for tap in range(_ORDER):
        eliminate(gram, tap)
    taps, total = np.empty((2, _ORDER + 1)), 0.0
    taps[0, _ORDER] = taps[1, 0] = 1
    for tap in range(_ORDER):
        taps[0, tap] = taps[1, _ORDER - tap] = -gram[tap, -1]
    for start in range(len(values) - _ORDER):
        if start + _ORDER < low or start >= high:
            total += abs(_residual(values, taps[0], start)) + abs(_residual(values, taps[1], start))
    # The mean size, as a glitch nearby would swell the RMS.
    return taps, 1.25 * total / (count - 2 * _ORDER) if count > 3 * _ORDER else np.inf


@kernel
def _residual(values: NDArray[np.float64], taps: NDArray[np.float64], start: int) -> float:
    total = 0.0
    for tap in range(len(taps)):
        total += taps[tap] * values[np.uint64(start + tap)]
    return total


@kernel
def eliminate(system: NDArray[np.float64], sample: int) -> None:
    """One Gauss-Jordan step. The last column then holds the errors, and what is left over."""
    scale = 1 / system[sample, sample]
    for column in range(len(system)):
        system[sample, column] *= scale
    for row in range(len(system)):
        factor = system[row, sample]
        if row != sample and factor != 0:
            for column in range(len(system)):
                system[row, column] -= factor * system[sample, column]
