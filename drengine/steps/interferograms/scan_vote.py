"""Removes what one scan has and the others lack: glitches too wide or smooth to find in one."""

import numpy as np
from numpy.typing import NDArray

from drengine.steps.blocks import flat
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.functions import TINY, empty_block, largest_size, median_size, zero_block
from drengine.steps.simd.lanes import (
    LANES,
    Block,
    Lanes,
    any_lane,
    load,
    maximum,
    minimum,
    splat,
    store,
    where,
)

LEAST_VOTERS = 3
_MOST_VOTERS = 7
"""Neighbours in time vote, since the sky changes, and the median's cost grows with the square."""
_THRESHOLD_SIGMA = 6.0
_EDGE_SIGMA = 1.5
_GAIN_MARGIN = 1.3
_ENVELOPE_REACH = 12
_WANDER_REACH, _CHANGING_MARGIN = 48, 3.0
_NOISE_SAMPLES = 512
_LEAST_NOISE = 1e-5
"""As a fraction of the burst: rounding and interpolation differ by this much between scans."""


def outvote_glitches(
    scans: NDArray[np.float32], usable: NDArray[np.bool_], searched: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Mend aligned blocks, stacked as (scan, row, lane), in place. Return the lanes that changed.

    `usable` is (scan, lane), and `searched` says which rows may be changed.
    """
    changed = np.zeros(LANES, np.bool_)
    panels = -(-len(scans) // _MOST_VOTERS) if len(scans) >= LEAST_VOTERS else 0
    for panel in range(panels):
        members = slice(panel * len(scans) // panels, (panel + 1) * len(scans) // panels)
        changed |= _vote(scans[members], np.asarray(usable[members].all(axis=0)), searched)
    return changed


def scan_activity(scans: NDArray[np.float32]) -> NDArray[np.float32]:
    """(block, scan, lane): the noise of (block, scan, row, lane) interferograms."""
    return _activity(flat(scans)).reshape(*scans.shape[:2], LANES)


def activity_ratios(
    activity: NDArray[np.float32], usable: NDArray[np.bool_]
) -> NDArray[np.float32]:
    """Against the usable scans' median."""
    if usable.shape[1] < LEAST_VOTERS:
        return np.ones(usable.shape, np.float32)
    ordered = np.sort(np.where(usable, activity, np.inf), axis=1)
    count = usable.sum(axis=1, keepdims=True)
    median = np.take_along_axis(ordered, count // 2, axis=1).clip(TINY)
    return np.where(count >= LEAST_VOTERS, activity / median, 1)


@kernel
def _activity(scans: NDArray[np.float32]) -> Block:
    """The median size of a sixth difference: the noise, whatever the light, which may well vary."""
    activity, stride = zero_block(len(scans)), scans.shape[1] // _NOISE_SAMPLES + 1
    differences = empty_block(max((scans.shape[1] - 6) // stride, 1))
    for index in range(len(scans) if scans.shape[1] > 6 else 0):
        scan, last = scans[index], scans.shape[1] - 1
        for row in range(len(differences)):
            at = min(row * stride, last - 6)
            outer, inner = (
                load(scan, at) + load(scan, at + 6),
                load(scan, at + 2) + load(scan, at + 4),
            )
            between = load(scan, at + 1) + load(scan, at + 5)
            store(differences, row, outer - 6 * between + 15 * inner - 20 * load(scan, at + 3))
        store(activity, index, median_size(differences))
    return activity


@kernel
def _vote(
    scans: NDArray[np.float32], voting: NDArray[np.bool_], searched: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    median, ballot = empty_block(scans.shape[1]), empty_block(len(scans))
    rows, spread = scans.reshape(len(scans) * len(median), LANES), empty_block(len(median))
    for row in range(len(median)):
        a = b = c = d = splat(np.inf)  # The four lowest hold the middle of three to seven.
        highest = splat(-np.inf)
        for index in range(len(scans)):
            value = load(rows, index * len(median) + row)
            highest = maximum(value, highest)
            a, value = minimum(a, value), maximum(a, value)
            b, value = minimum(b, value), maximum(b, value)
            c, value = minimum(c, value), maximum(c, value)
            d = minimum(d, value)
        low = b if len(scans) < 5 else c if len(scans) < 7 else d
        middle = 0.5 * (low + (b if len(scans) < 4 else c if len(scans) < 6 else d))
        store(median, row, middle)
        store(spread, row, maximum(highest - middle, middle - a))
    sigma, is_glitch = empty_block(1), empty_block(1)
    noise = 1.05 * median_size(_neighbour_differences(scans))
    store(sigma, 0, maximum(noise, _LEAST_NOISE * largest_size(median)))
    threshold, changed = _THRESHOLD_SIGMA * load(sigma, 0), np.zeros(LANES, np.bool_)
    own = empty_block(0)
    for row in range(len(median)):
        if not any_lane(load(spread, row) > threshold):
            continue
        if not len(own):
            own = _own_thresholds(scans, median, threshold)
        widest = splat(0)
        for index in range(len(scans)):
            widest = maximum(
                abs(load(scans[index], row) - load(median, row)) - load(own, index), widest
            )
        if not (searched[row] and any_lane(widest > 0)):
            continue
        # A scan with another gain or phase departs too, but stays inside the others' envelope.
        near = slice(max(row - _ENVELOPE_REACH, 0), row + _ENVELOPE_REACH + 1)
        for index in range(len(scans)):
            store(ballot, index, largest_size(scans[index][near]))
        ceiling = _GAIN_MARGIN * _median(ballot)
        # Glitches are rare. Where two scans depart, it is the light that changes or moves.
        departure = _second_largest(scans, median, row, 1)
        if any_lane(departure > threshold):
            highest = _CHANGING_MARGIN * _second_largest(scans, median, row, 0)
            ceiling = where(departure > threshold, maximum(highest, ceiling), ceiling)
        for index in range(len(scans)):
            value = load(scans[index], row)
            store(
                is_glitch,
                0,
                minimum(abs(value - load(median, row)), abs(value) - ceiling) > load(own, index),
            )
            if any_lane(load(is_glitch, 0)):
                for lane in range(LANES):
                    if is_glitch[0, lane] and voting[lane] and sigma[0, lane] > 0:
                        _replace_run(scans[index, :, lane], median[:, lane], row, sigma[0, lane])
                        changed[lane] = True
    return changed


@kernel
def _own_thresholds(scans: NDArray[np.float32], median: Block, least: Lanes) -> Block:
    """A scan that is noisier than the others has no more glitches for that."""
    own, stride = empty_block(len(scans)), len(median) // _NOISE_SAMPLES + 1
    departures = empty_block(len(median) // stride)
    for index in range(len(scans)):
        scan = scans[index]
        for row in range(len(departures)):
            store(departures, row, load(scan, row * stride) - load(median, row * stride))
        store(own, index, maximum(_THRESHOLD_SIGMA * 1.48 * median_size(departures), least))
    return own


@kernel
def _second_largest(scans: NDArray[np.float32], median: Block, row: int, departs: int) -> Lanes:
    """Among the scans: of their largest sizes near `row`, or their departures from `median`."""
    first = second = splat(0)
    for scan in range(len(scans)):
        size = splat(0)
        for near in range(max(row - _WANDER_REACH, 0), min(row + _WANDER_REACH, len(median))):
            size = maximum(abs(load(scans[scan], near) - departs * load(median, near)), size)
        first, second = maximum(size, first), maximum(minimum(size, first), second)
    return second


@kernel
def _median(ballot: Block) -> Lanes:
    """Sorts a few rows in place."""
    for count in range(1, len(ballot)):
        value = load(ballot, count)
        for rank in range(count):
            other = load(ballot, rank)
            store(ballot, rank, minimum(value, other))
            value = maximum(value, other)
        store(ballot, count, value)
    return 0.5 * (load(ballot, len(ballot) // 2) + load(ballot, (len(ballot) - 1) // 2))


@kernel
def _neighbour_differences(scans: NDArray[np.float32]) -> Block:
    """A spread of differences between one scan and the next, in which the signal cancels."""
    differences = empty_block(_NOISE_SAMPLES)
    for index in range(_NOISE_SAMPLES):
        scan, row = index % (len(scans) - 1), index * scans.shape[1] // _NOISE_SAMPLES
        store(differences, index, load(scans[scan], row) - load(scans[scan + 1], row))
    return differences


@kernel
def _replace_run(
    column: NDArray[np.float32], median: NDArray[np.float32], row: int, sigma: float
) -> None:
    """Put the median in place of the departure around `row`, joined on without a step."""
    first = _run_end(column, median, row, -1, sigma)
    last = _run_end(column, median, row, 1, sigma)
    before = column[first] - median[first] if first > 0 else 0.0
    after = column[last] - median[last] if last < len(column) - 1 else 0.0
    for at in range(first, last + 1):
        column[at] = median[at] + before + (after - before) * (at - first) / (last - first)


@kernel
def _run_end(
    column: NDArray[np.float32], median: NDArray[np.float32], row: int, way: int, sigma: float
) -> int:
    """Where the departure has died down for three samples, so that a zero crossing is no end."""
    calm, tolerance = 0, max(_EDGE_SIGMA * sigma, 0.01 * abs(column[row] - median[row]))
    while calm < 3 and 0 <= row + way < len(column):
        row += way
        calm = calm + 1 if abs(column[row] - median[row]) < tolerance else 0
    return row
