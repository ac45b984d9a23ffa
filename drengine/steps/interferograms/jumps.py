"""Finds and takes out sudden, lasting steps in a detector's level, within one scan.

A step is an error in a few neighbouring differences between samples, whose sum is not zero. It is
measured against what an autoregressive model of the differences around it predicts, so it may lie
on the burst. It must also show in the level on a larger scale, as no burst, echo or glitch does.
"""

import numpy as np
from numpy.typing import NDArray

from drengine.model.quality import Quality
from drengine.steps.blocks import Flags
from drengine.steps.interferograms.autoregression import LEARNED, fit_run
from drengine.steps.interferograms.deglitch import as_lanes, even_stencils
from drengine.steps.interferograms.roughness import (
    CHUNK,
    REACH,
    TAPS,
    Column,
    Stencils,
    chunk_roughness,
    find_suspects,
)
from drengine.steps.simd.columns import peak_size, sort_into, span
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.functions import empty_block
from drengine.steps.simd.lanes import LANES, Block, Blocks, load, maximum, splat, store

_FLUX_JUMP = int(Quality.FLUX_JUMP)
_RISE = 2
"""A rise is taken from this many samples before a row to as many after. A readout's filter spreads
a step over about that, and takes away its roughness."""
_STEP_ROUGHNESS = 0.29
"""Of a sharp step of height 1."""
_USUAL_WIDTH, _RINGING_WIDTH = 8, 28
_BOX = 32
_BOX_WINDOW = np.square((np.arange(_BOX) + 0.5) * (_BOX - np.arange(_BOX) - 0.5))
_BOX_WINDOW /= _BOX_WINDOW.sum()
_USUAL_LEAK = 1e-3
_LEAST_SIDE = 4
"""A step nearer than this to an end of the scan is as well explained as a glitch."""
_SIGNIFICANT_SIGMA = 8.0
_FLAT_SAMPLES, _FLATNESS = 9, 15.0


def find_steps(timeline: NDArray[np.float64]) -> NDArray[np.float64]:
    """What to subtract from one long, evenly sampled timeline."""
    pieces, resolution, own = as_lanes(timeline)
    mended, flags = pieces[np.newaxis].copy(), np.zeros((1, LANES), np.uint16)
    mend_jump_blocks(mended, even_stencils(len(pieces)), resolution[np.newaxis], flags, _USUAL_LEAK)
    if not flags.any():
        return np.zeros(len(timeline))
    rises = np.diff(pieces.astype(np.float64) - mended[0], axis=0, prepend=0)[own]
    return np.cumsum(np.where(np.abs(rises) > resolution[0, 0], rises, 0))


@kernel
def mend_jump_blocks(
    blocks: Blocks, stencils: Stencils, resolutions: Blocks, flags: Flags, leak: float
) -> bool:
    """Adds to the (block, lane) `flags`. Returns whether anything at all was sharp.

    `leak` is the real signal's roughness; see `Deglitcher.leak`.
    """
    is_rough = False
    for index in range(len(blocks) if blocks.shape[1] >= 6 * TAPS else 0):
        block, resolution = blocks[index], resolutions[index]
        for gain, least, (means, peaks) in (
            (1.0, 0.0, _chunk_rises(block)),
            (1 / _STEP_ROUGHNESS, 2 * leak, chunk_roughness(block, stencils)),
        ):
            for suspect in find_suspects(means, peaks, resolution)[0]:
                (chunk, lane), is_rough = divmod(suspect, LANES), True
                row = min(REACH + chunk * CHUNK, len(block) - REACH - CHUNK) + CHUNK // 2
                column, peak = block[:, lane], peaks[chunk, lane]
                if peak > least * span(column[row - CHUNK : row + CHUNK]) and (
                    _mend(column, row, gain * peak, resolution[0, lane])
                    or (gain == 1 and _mend_plateaus(column, row, peak))
                ):
                    flags[index, lane] |= _FLUX_JUMP
    return is_rough


@kernel
def _chunk_rises(block: Block) -> tuple[Block, Block]:
    """Like `chunk_roughness`."""
    chunks = -(-(len(block) - 2 * REACH) // CHUNK)
    means, peaks = empty_block(chunks), empty_block(chunks)
    for chunk in range(chunks):
        first = min(REACH + chunk * CHUNK, len(block) - REACH - CHUNK)
        total = peak = splat(0)
        for row in range(first, first + CHUNK):
            rise = abs(load(block, row + _RISE) - load(block, row - _RISE))
            total, peak = total + rise, maximum(rise, peak)
        store(means, chunk, total * (1 / CHUNK))
        store(peaks, chunk, peak)
    return means, peaks


@kernel
def _mend(column: Column, row: int, rough_height: float, resolution: float) -> bool:
    change, doubt = _change_of_level(column, row - CHUNK // 2, row + CHUNK // 2)
    if abs(change) + doubt < 0.3 * rough_height:
        return False
    start, step, sigma = _fit_step(column, row, _USUAL_WIDTH)
    stop, height = start + len(step), step[-1]
    is_step = abs(height) > max(
        _SIGNIFICANT_SIGMA * max(sigma, 0.5 * resolution), 0.5 * peak_size(step)
    )
    if not (is_step and start + 1 >= _LEAST_SIDE and stop <= len(column) - _LEAST_SIDE):
        return False
    change, doubt = _change_of_level(column, start + 1, stop)
    if abs(change - height) > 0.25 * abs(height) + doubt:
        return False
    if len(step) > _USUAL_WIDTH - 2:
        first, ringing, sigma = _fit_step(column, start + len(step) // 2, _RINGING_WIDTH)
        if sigma != np.inf:
            start, step = first, ringing
    _subtract(column, start, step)
    return True


@kernel
def _mend_plateaus(column: Column, row: int, rise: float) -> bool:
    """Steps so close to one another, or to a glitch, that they spoil the model and the levels. They
    are known by the flat samples on both sides, and taken out roughly before they are fitted."""
    found, count = np.empty(2 * LEARNED, np.int64), 0
    before, after, height = np.empty(_FLAT_SAMPLES), np.empty(_FLAT_SAMPLES), np.empty(1)
    for at in range(
        max(row - LEARNED, _FLAT_SAMPLES), min(row + LEARNED, len(column) - _FLAT_SAMPLES)
    ):
        if abs(column[at] - column[at - 1]) > 0.3 * rise and _may_be_flat(column, at):
            sort_into(column[at - _FLAT_SAMPLES : at], before)
            sort_into(column[at : at + _FLAT_SAMPLES], after)
            height[0] = after[_FLAT_SAMPLES // 2] - before[_FLAT_SAMPLES // 2]
            spread = max(after[-2] - after[1], before[-2] - before[1])
            if abs(height[0]) > max(0.02 * rise, _FLATNESS * spread):
                _subtract(column, at - 1, height)
                found[count], count = at, count + 1
    for index in range(count):
        start, step, sigma = _fit_step(column, found[index], _USUAL_WIDTH)
        steepest = abs(step[0])
        for at in range(1, len(step)):
            steepest = max(abs(step[at] - step[at - 1]), steepest)
        if steepest > 3 * sigma:
            _subtract(column, start, step)
    return count > 0


@kernel
def _may_be_flat(column: Column, at: int) -> bool:
    """A quick test that every plateau passes: a middle of three is never the highest or lowest."""
    near, far = _middle(column, at - 3), _middle(column, at - 6)
    after, later = _middle(column, at), _middle(column, at + 3)
    return abs(after - near) > (_FLATNESS - 2) * max(abs(near - far), abs(after - later))


@kernel
def _middle(column: Column, first: int) -> float:
    a, b, c = column[first], column[first + 1], column[first + 2]
    return max(min(a, b), min(max(a, b), c))


@kernel
def _subtract(column: Column, start: int, step: NDArray[np.float64]) -> None:
    """The step's last value holds to the end of the scan."""
    for at in range(start + 1, len(column)):
        column[at] -= step[min(at - start, len(step)) - 1]


@kernel
def _change_of_level(column: Column, stop: int, start: int) -> tuple[float, float]:
    """From the rows before `stop` to those from `start` on, and how much it varies nearby."""
    before, after = _levels(column, stop - 3 * _BOX), _levels(column, start)
    # Drift is steady over all six. A glitch's tail or another step may spoil two of the four rises.
    rises = before[1] - before[0], before[2] - before[1], after[1] - after[0], after[2] - after[1]
    known, total, low, high, smallest = 0, 0.0, np.inf, -np.inf, np.inf
    for rise in rises:
        if abs(rise) < np.inf:
            known, total, smallest = known + 1, total + rise, min(abs(rise), smallest)
            low, high = min(rise, low), max(rise, high)
    drift, least, second = (
        total / known if known > 1 and high - low < smallest else 0.0,
        np.inf,
        np.inf,
    )
    for rise in rises:
        size = abs(rise - drift)
        if size < second:
            least, second = min(size, least), max(size, least)
    usual = second if known == len(rises) else least if known else 0.0
    return after[0] - before[2] - drift * (start - stop + _BOX) / _BOX, 3 * usual


@kernel
def _levels(column: Column, start: int) -> tuple[float, float, float]:
    """Of three boxes in a row: means under a smooth window, which fringes hardly move."""
    if start < 0 or start + 3 * _BOX > len(column):
        return (
            _cut_level(column, start),
            _cut_level(column, start + _BOX),
            _cut_level(column, start + 2 * _BOX),
        )
    first = second = third = 0.0
    for offset in range(_BOX):
        first += _BOX_WINDOW[offset] * column[np.uint64(start + offset)]
        second += _BOX_WINDOW[offset] * column[np.uint64(start + _BOX + offset)]
        third += _BOX_WINDOW[offset] * column[np.uint64(start + 2 * _BOX + offset)]
    return first, second, third


@kernel
def _cut_level(column: Column, start: int) -> float:
    """Of the part of a box that is within the scan, or NaN."""
    start, stop = max(start, 0), min(start + _BOX, len(column))
    total = weights = 0.0
    for row in range(start, stop):
        weight = ((row - start + 0.5) * (stop - row - 0.5)) ** 2
        total, weights = total + weight * column[row], weights + weight
    return total / weights if weights else np.nan


@kernel
def _fit_step(column: Column, row: int, most: int) -> tuple[int, NDArray[np.float64], float]:
    """The last sample before the step, the step's rise from there on, and the sigma of its end."""
    searched = most + CHUNK // 2
    first = max(row - searched - LEARNED, 0)
    differences = np.empty(min(row + searched + LEARNED, len(column) - 1) - first)
    for at in range(len(differences)):
        differences[at] = np.float64(column[first + at + 1]) - column[first + at]
    low, high = max(row - searched - first, 0), min(row + searched - first, len(differences))
    start, errors, sigma, _ = fit_run(differences, low, high, most)
    for at in range(1, len(errors)):
        errors[at] += errors[at - 1]
    return first + start, errors, sigma
