"""Finds the sweeps of the mirror in a record of its positions."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from drengine.model.errors import BadDataError
from drengine.steps.simd.compiler import kernel

LEAST_SAMPLES = 16

# Distances in units of the usual step between two samples.
_RESTING_STEP = 0.2
_SKIPPING_STEP = 1.75
_REVERSAL = 3.0
_OUTLIER = 4.0
_JUMP = 32.0


@dataclass(frozen=True, eq=False)
class Scan:
    """One sweep, in order of rising position."""

    rows: NDArray[np.int64]
    """The samples of the record that belong to it."""
    position: NDArray[np.float64]
    count: int
    """How many samples it would have had if none had been lost."""

    @property
    def forward(self) -> bool:
        return bool(self.rows[-1] > self.rows[0])

    @property
    def travel(self) -> float:
        return float(self.position[-1] - self.position[0])

    @property
    def step(self) -> float:
        return self.travel / (self.count - 1)


def find_sweeps(position: NDArray[np.float64]) -> list[Scan]:
    """Every run of motion in one direction, less rests, repeats and misread positions."""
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
    for first, last in _legs(steps, rows):
        kept = first + _advancing(steps[first : last + 1])
        if len(kept) >= LEAST_SAMPLES:
            strides = np.abs(np.diff(steps[kept]))
            lost = int(np.sum(np.rint(strides[strides > _SKIPPING_STEP]) - 1))
            count = min(len(kept) + lost, int(rows[kept[-1]] - rows[kept[0]]) + 1)
            rising = rows[kept] if steps[last] > steps[first] else rows[kept[::-1]]
            sweeps.append(Scan(rising, position[rising], count))
    if not sweeps:
        raise BadDataError(
            f"the positions never move one way for {LEAST_SAMPLES} samples, so there is no scan"
        )
    return sweeps


def _usual_step(position: NDArray[np.float64]) -> float:
    """The step at which most of the distance is covered: neither rests nor jumps sway it."""
    steps = np.sort(np.abs(np.diff(position)))
    steps = steps[steps > 0]
    if not len(steps):
        raise BadDataError(f"the positions are constant at {position[0]:g}, so there is no scan")
    distance = np.cumsum(np.minimum(steps, steps[len(steps) * 9 // 10]))
    return float(steps[np.searchsorted(distance, distance[-1] / 2)])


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
