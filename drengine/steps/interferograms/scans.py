"""Finds the sweeps of the mirror in a record of its positions."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from drengine.model.errors import BadDataError
from drengine.steps.simd.compiler import kernel

LEAST_SAMPLES = 16
_LEAST_OVERLAP = 0.9
_SPEED_RATIO = 1.5
_STEADY_STEPS = 7

# Distances in units of the usual step between two samples.
_RESTING_STEP = 0.2
_SKIPPING_STEP = 1.75
_LOST_FRAMES_STEP = 3.5
_REVERSAL = 3.0
_OUTLIER = 4.0
_JUMP = 32.0


@dataclass(frozen=True, eq=False)
class Scan:
    """One sweep, in order of rising position."""

    rows: NDArray[np.int64]
    """The samples of the record that belong to it."""
    position: NDArray[np.float64]
    blanks: NDArray[np.int64]
    """Where stand-ins hold the place of samples that were lost with their positions."""

    @property
    def forward(self) -> bool:
        return bool(self.rows[-1] > self.rows[0])

    @property
    def first_row(self) -> int:
        return int(min(self.rows[0], self.rows[-1]))

    @property
    def recorded(self) -> int:
        return len(self.rows) - len(self.blanks)

    @property
    def travel(self) -> float:
        return float(self.position[-1] - self.position[0])

    @property
    def step(self) -> float:
        return self.travel / (len(self.rows) - 1)

    def between(self, low: float, high: float) -> "Scan":
        first, stop = np.searchsorted(self.position, (low, high))
        blanks = self.blanks[(first <= self.blanks) & (self.blanks < stop)] - first
        return Scan(self.rows[first:stop], self.position[first:stop], blanks)


def find_sweeps(position: NDArray[np.float64], breaks: Sequence[int] = ()) -> list[Scan]:
    """Every run of motion in one direction, less rests, repeats and misread positions.

    None runs into a row of `breaks` from the row before.
    """
    rows = np.flatnonzero(np.isfinite(position))
    if len(rows) < LEAST_SAMPLES:
        raise BadDataError(
            f"the scan is too short: {len(rows)} of its {len(position)} positions are good, "
            f"and at least {LEAST_SAMPLES} are needed"
        )
    smooth = np.sort(sliding_window_view(np.pad(position[rows], 2, "edge"), 5))[:, 2]
    step = _usual_step(smooth)
    rows = rows[np.abs(position[rows] - smooth) <= _OUTLIER * step]
    steps = position[rows] / step
    sweeps = []
    edges = np.unique(np.searchsorted(rows, [0, *breaks, len(position)]))
    legs = (
        (start + first, start + last)
        for start, stop in pairwise(edges)
        for first, last in _legs(steps[start:stop], rows[start:stop])
    )
    for first, last in legs:
        kept = first + _advancing(steps[first : last + 1])
        if len(kept) >= LEAST_SAMPLES:
            rising = rows[kept] if steps[last] > steps[first] else rows[kept[::-1]]
            sweeps.append(_with_blanks(rising, position[rising], step))
    if not sweeps:
        raise BadDataError(
            f"the positions never move one way for {LEAST_SAMPLES} samples, so there is no scan"
        )
    return sweeps


def whole_scans(sweeps: list[Scan]) -> list[Scan]:
    """The sweeps that cover nearly the usual range at about the usual speed."""
    by_length = sorted(sweeps, key=lambda sweep: (sweep.recorded, sweep.travel))
    samples = np.cumsum([sweep.recorded for sweep in by_length])
    usual = by_length[np.searchsorted(samples, samples[-1] / 2)]

    def is_whole(sweep: Scan) -> bool:
        low = max(sweep.position[0], usual.position[0])
        high = min(sweep.position[-1], usual.position[-1])
        speed_ratio = (sweep.travel / sweep.recorded) / (usual.travel / usual.recorded)
        same_speed = 1 / _SPEED_RATIO < speed_ratio < _SPEED_RATIO
        return same_speed and high - low >= _LEAST_OVERLAP * usual.travel

    return list(filter(is_whole, sweeps))


def _with_blanks(rows: NDArray[np.int64], position: NDArray[np.float64], step: float) -> Scan:
    """A spline is poor across a hole. With a stand-in there, it is repaired as a bad sample is."""
    strides, skipped = np.diff(position) / step, np.abs(np.diff(rows)) > 1
    is_hole = strides > np.where(skipped, _SKIPPING_STEP, _LOST_FRAMES_STEP)
    places = np.concatenate(([0], np.cumsum(np.where(is_hole, np.rint(strides), 1), dtype=int)))
    every = np.arange(places[-1] + 1)
    is_blank = np.ones(len(every), np.bool_)
    is_blank[places] = False
    return Scan(rows[np.cumsum(~is_blank) - 1], np.interp(every, places, position), every[is_blank])


def _usual_step(position: NDArray[np.float64]) -> float:
    """A step from the middle of the distance covered, so that rests and flybacks do not sway it."""
    steps = np.diff(position)
    if not steps.any():
        raise BadDataError(f"the positions are constant at {position[0]:g}, so there is no scan")
    # An encoder at rest jitters both ways.
    steady = np.abs(np.convolve(np.sign(steps), np.ones(_STEADY_STEPS), "same")) == _STEADY_STEPS
    sizes = np.sort(np.abs(steps[steady if steady.any() else steps != 0]))
    distance = np.cumsum(np.minimum(sizes, sizes[len(sizes) * 9 // 10]))
    return float(sizes[np.searchsorted(distance, distance[-1] / 3)])


@kernel
def _legs(steps: NDArray[np.float64], rows: NDArray[np.int64]) -> list[tuple[int, int]]:
    """The first and last index of each stretch between reversals and jumps."""
    legs = []
    first = extreme = direction = 0
    for index in range(1, len(steps)):
        if abs(steps[index] - steps[index - 1]) > _JUMP * (rows[index] - rows[index - 1]):
            legs.append((first, extreme))
            first, extreme, direction = index, index, 0
        elif direction == 0:
            if abs(steps[index] - steps[first]) > _REVERSAL:
                extreme, direction = index, 1 if steps[index] > steps[first] else -1
        elif direction * (steps[index] - steps[extreme]) > 0:
            extreme = index
        elif direction * (steps[extreme] - steps[index]) > _REVERSAL:
            legs.append((first, extreme))
            first, extreme, direction = extreme, index, -direction
    legs.append((first, extreme))
    return legs


@kernel
def _advancing(steps: NDArray[np.float64]) -> NDArray[np.int64]:
    """The samples of one leg that each lie clearly beyond the one before."""
    ahead = steps if steps[-1] > steps[0] else -steps
    first, last = 0, len(ahead) - 1
    while first < last and ahead[first + 1] - ahead[first] < _RESTING_STEP:
        first += 1
    while first < last and ahead[last] - ahead[last - 1] < _RESTING_STEP:
        last -= 1
    kept, count = np.full(len(ahead), first), 1
    for index in range(first + 1, last + 1):
        if ahead[index] - ahead[kept[count - 1]] >= _RESTING_STEP:
            kept[count] = index
            count += 1
    return kept[:count]
