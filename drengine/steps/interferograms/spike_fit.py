"""Explains a peak in the roughness by the fewest bad samples, and corrects those."""

import numpy as np
from numpy.typing import NDArray

from drengine.steps.interferograms.autoregression import LEARNED, eliminate, fit_run
from drengine.steps.interferograms.roughness import (
    REACH,
    TAPS,
    THRESHOLD_SIGMA,
    Column,
    Stencils,
    roughness_at,
)
from drengine.steps.simd.columns import copy_values, in_double, median
from drengine.steps.simd.compiler import kernel

_WIDEST_RUN = 4
_MOST_SAMPLES = 6
_LONGEST_TAIL = 12
_PREDICTABLE_SIGMA = 8.0
_QUIET_SIGMA = 2.0
_LEAST_GAIN = 20.0
"""On top of a burst the roughness never falls to the background, but it must fall this much."""


@kernel
def remove_spikes(column: Column, stencils: Stencils, row: int, background: float) -> float:
    """Correct the samples behind the roughness at `row`, and return about how wrong they may still
    be. That is infinite if no few of them explain it."""
    if remove_single(column, stencils, row, background):
        return 0.0
    first = max(row - _LONGEST_TAIL - LEARNED, 0)
    around = column[first : row + _LONGEST_TAIL + LEARNED]
    recorded = in_double(around)
    is_mended = _remove_several(column, stencils, row, background)
    # Roughness says little of the slower part of a wide glitch. The fringes about it say more.
    low, high = max(row - _LONGEST_TAIL - first, 0), min(row + _LONGEST_TAIL - first, len(around))
    centred, level = in_double(recorded), median(recorded)
    for at in range(len(centred)):
        centred[at] -= level
    start, errors, _, noise = fit_run(centred, low, high, _LONGEST_TAIL)
    if noise == np.inf:
        return 0.0 if is_mended else np.inf
    by_roughness, by_fringes = in_double(around), in_double(recorded)
    for at in range(len(errors)):
        by_fringes[start + at] -= errors[at]
    if noise < _PREDICTABLE_SIGMA * background:
        copy_values(by_fringes, around)
        roughest = 0.0
        for near in range(row - REACH, row + REACH + 1):
            roughest = max(abs(roughness_at(column, stencils, near)), roughest)
        if roughest <= THRESHOLD_SIGMA * background:
            return float(noise)
        copy_values(by_roughness, around)
    if not is_mended:
        return np.inf
    # Where both ways have mended the same wide glitch, they should agree.
    difference, changed = 0.0, 0
    for at in range(start, start + len(errors)):
        changed += by_roughness[at] != recorded[at]
        if by_fringes[at] != recorded[at]:
            difference = max(abs(by_fringes[at] - by_roughness[at]), difference)
    return float(max(difference - _PREDICTABLE_SIGMA * noise, 0.0)) * (changed > 3)


@kernel
def remove_single(column: Column, stencils: Stencils, row: int, background: float) -> bool:
    """The usual case, which needs no search: one sample, where the roughness peaks."""
    if not 2 * REACH <= row < len(column) - 2 * REACH:
        return False
    squares = overlap = norm = 0.0
    for tap in range(TAPS):
        near = row + REACH - tap
        roughness, response = roughness_at(column, stencils, near), np.float64(stencils[near, tap])
        squares += roughness * roughness
        overlap += roughness * response
        norm += response * response
    if squares - overlap * overlap / norm > TAPS * (_QUIET_SIGMA * background) ** 2:
        return False
    column[row] -= overlap / norm
    return True


@kernel
def _remove_several(column: Column, stencils: Stencils, row: int, background: float) -> bool:
    """Try each short run through `row`, joined one by one by the samples that help most."""
    first, stop = max(row - 3 * REACH, 0), min(row + 3 * REACH + 1, len(column))
    normal = _normal_equations(column, stencils, first, stop)
    quiet = (stop - first - 2 * REACH) * (_QUIET_SIGMA * background) ** 2
    # For each number of samples: the least sum of squares left, and the errors that leave it.
    left, errors = np.empty(_MOST_SAMPLES + 1), np.zeros((_MOST_SAMPLES + 1, stop - first))
    for count in range(len(left)):
        left[count] = np.inf
    for width in range(1, _WIDEST_RUN + 1):
        # Roughness is not defined at the very ends, so a spike there peaks further in.
        lowest = 0 if row == REACH else row - width - 1
        highest = len(column) - width if row == len(column) - REACH - 1 else row + 2
        for start in range(max(lowest, first), min(highest, stop - width) + 1):
            system, chosen = normal.copy(), np.zeros(stop - first)
            for count in range(1, _MOST_SAMPLES + 1):
                sample = (
                    start - first + count - 1 if count <= width else _most_helpful(system, chosen)
                )
                eliminate(system, sample)
                chosen[sample] = 1
                if system[-1, -1] < left[count]:
                    left[count] = system[-1, -1]
                    for other in range(stop - first):
                        errors[count, other] = system[other, -1] * chosen[other]
                if left[count] < quiet:
                    break
    best = 1
    for count in range(2, _MOST_SAMPLES + 1):
        if left[best] > quiet and (
            left[count] < quiet or left[count] * 9 ** (count - best) < left[best]
        ):
            best = count
    if left[best] > max(quiet, normal[-1, -1] / _LEAST_GAIN**2):
        return False
    # Samples further out are seen only in part; they get a turn of their own.
    changed = False
    for sample in range(max(row - REACH, 0), min(row + REACH + 1, len(column))):
        column[sample] -= errors[best, sample - first]
        changed |= errors[best, sample - first] != 0
    return changed


@kernel
def _normal_equations(
    column: Column, stencils: Stencils, first: int, stop: int
) -> NDArray[np.float64]:
    """For errors in the samples from `first` to `stop`, bordered by the roughness itself."""
    system = np.zeros((stop - first + 1, stop - first + 1))
    for row in range(first + REACH, stop - REACH):
        roughness, at = roughness_at(column, stencils, row), row - REACH - first
        system[-1, -1] += roughness * roughness
        for i in range(TAPS):
            system[at + i, -1] += stencils[row, i] * roughness
            system[-1, at + i] = system[at + i, -1]
            for j in range(TAPS):
                system[at + i, at + j] += np.float64(stencils[row, i]) * stencils[row, j]
    return system


@kernel
def _most_helpful(system: NDArray[np.float64], chosen: NDArray[np.float64]) -> int:
    best, best_gain = 0, -1.0
    for sample in range(len(chosen)):
        if not chosen[sample]:
            pivot = system[sample, sample]
            gain = system[sample, -1] ** 2 / pivot if pivot > 1e-9 else 0.0
            if gain > best_gain:
                best, best_gain = sample, gain
    return best
