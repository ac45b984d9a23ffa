"""Finds and removes glitches in single scans, on the samples as they were recorded.

A peak in the roughness is a glitch only if it stands above the roughness around it, is more than
real signal of that size could leak, and vanishes when a few samples are corrected.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drengine.model.quality import Quality
from drengine.steps.blocks import (
    Flags,
    Indices,
    add_flags,
    centred_samples,
    join_blocks,
    split_blocks,
)
from drengine.steps.interferograms.repair import repair_block
from drengine.steps.interferograms.roughness import (
    CHUNK,
    REACH,
    TAPS,
    THRESHOLD_SIGMA,
    Column,
    Stencils,
    band_stencil,
    chunk_roughness,
    find_suspects,
    relative_roughness,
    roughness_at,
    roughness_stencils,
)
from drengine.steps.interferograms.spike_fit import remove_single, remove_spikes
from drengine.steps.simd.columns import copy_values, in_double, median, span
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.lanes import LANES, Block, Blocks

_DEGLITCHED, _SUSPECT = int(Quality.DEGLITCHED), int(Quality.SUSPECT)
_NOTABLE_SHARE = 0.03
_LEAK_MARGIN = 3.0
_LEAST_LEAK = 1e-5  # Rounding of float32 samples and positions is this rough.
_EXACT_SIGMA = 15.0
_TURNS_PER_CHUNK = 3
_NOISE_PROBES, _BURST_REACH = 101, 32
_OVERLAP = 16 * CHUNK
_FLOAT32_STEP = float(np.finfo(np.float32).eps)


class Deglitcher:
    """Removes glitches from scans that were sampled at `position`, which rises or falls.

    Build one, and call it on each signal. If the samples are even and their light lies in a known
    `band`, in fractions of Nyquist, a glitch is told by what it has outside that band.
    """

    def __init__(self, position: ArrayLike, band: tuple[float, float] | None = None) -> None:
        given = np.asarray(position, np.float64)
        self._position = (given - given[0]) / (given[-1] - given[0]) * len(given)
        self.stencils = roughness_stencils(self._position)
        if band:
            self.stencils[REACH:-REACH] = band_stencil(*band)

    def __call__(self, signal: ArrayLike, leak: float = 0.0) -> NDArray[np.float64]:
        """Return a (sample, ...) array without its glitches and missing samples.

        A burst whose spectrum reaches Nyquist looks like a glitch: give its `leak` to keep it.
        That is the burst's roughness, as a fraction of its swing.
        """
        values, level = centred_samples(signal, len(self._position))
        blocks = split_blocks(values)
        levels = split_blocks(np.reshape(level, (1, -1)))[:, 0]
        resolutions = sample_resolution(np.asarray(signal).dtype, levels)
        for block, resolution in zip(blocks, resolutions, strict=True):
            repair_block(block, self._position)
            remove_glitches(block, self.stencils, leak, resolution)
        cleaned = join_blocks(blocks, values.shape[1:])
        return np.where(cleaned == values.astype(np.float32), signal, cleaned + level)

    def leak(self, column: Column, row: int) -> float:
        """The roughness of the real signal around `row`, as a fraction of its swing there."""
        return self.leak_limits(column, row)[0]

    def leak_limits(self, column: Column, row: int) -> tuple[float, float]:
        """The least and the most that it can be, since noise is rough too."""
        return _leak(np.array(column, np.float32)[:, np.newaxis], self.stencils, row)


def even_stencils(length: int) -> Stencils:
    """For samples that are evenly spaced."""
    return np.tile(roughness_stencils(np.arange(float(TAPS)))[REACH], (length, 1))


def without_spikes(timeline: NDArray[np.float64], leak: float) -> NDArray[np.float64]:
    """For one long, evenly sampled timeline."""
    pieces, resolution, own = as_lanes(timeline)
    cleaned, length = pieces.copy(), len(pieces)
    remove_glitches(cleaned, even_stencils(length), leak, resolution)
    return timeline + (cleaned - pieces)[own]


def remove_glitches(block: Block, stencils: Stencils, leak: float, resolution: Block) -> Flags:
    """From all the rows of one block, in place."""
    everywhere, flags = np.ones(len(block), np.bool_), np.zeros((1, LANES), np.uint16)
    deglitch_blocks(block[None], stencils, everywhere, float(leak), resolution[None], flags)
    return flags[0]


def as_lanes(timeline: NDArray[np.float64]) -> tuple[Block, Block, tuple[Indices, Indices]]:
    """Overlapping pieces of a timeline as a block, their resolution, and each sample's place."""
    own = -(-len(timeline) // LANES)
    length = min(own + 2 * _OVERLAP, len(timeline))
    starts = (own * np.arange(LANES) - _OVERLAP).clip(0, len(timeline) - length)
    centred = (timeline - timeline.mean()).astype(np.float32)
    pieces, lanes = (
        centred[np.add.outer(np.arange(length), starts)],
        np.arange(len(timeline)) // own,
    )
    resolution = np.full((1, LANES), 1e-6 * np.abs(pieces).max(), np.float32)
    return pieces, resolution, (np.arange(len(timeline)) - starts[lanes], lanes)


def sample_resolution(dtype: np.dtype[np.generic], levels: NDArray[Any]) -> Blocks:
    """A row for each block: the smallest change that a lane could record, which is no glitch."""
    steps = _FLOAT32_STEP * np.abs(levels) if dtype == np.float32 else dtype.kind != "f"
    return np.full(levels.shape, steps, np.float32)[..., np.newaxis, :]


@kernel
def _leak(block: Block, stencils: Stencils, row: int) -> tuple[float, float]:
    """Of the first lane, which it alters."""
    column, sizes = block[:, 0], np.empty(_NOISE_PROBES)
    for probe in range(_NOISE_PROBES):
        sizes[probe] = abs(roughness_at(column, stencils, probe * len(column) // _NOISE_PROBES))
    noise = 1.48 * median(sizes)
    for _ in range(_TURNS_PER_CHUNK):
        best, peak = row, 0.0
        for near in range(row - _BURST_REACH, row + _BURST_REACH + 1):
            if abs(roughness_at(column, stencils, near)) > peak:
                best, peak = near, abs(roughness_at(column, stencils, near))
        # A dispersed burst is sharpest on a flank. But one bad sample there is no part of it.
        is_clear = abs(best - row) > 2 and peak > _EXACT_SIGMA * noise
        if not (is_clear and remove_single(column, stencils, best, noise)):
            break
    own_share = 1 - 2.7 * noise / peak if peak else 0.0
    most = relative_roughness(column, stencils, best)
    return max(own_share, 0.0) * most, most


@kernel
def deglitch_blocks(
    blocks: Blocks,
    stencils: Stencils,
    searched: NDArray[np.bool_],
    leak: float,
    resolutions: Blocks,
    flags: Flags,
) -> None:
    """Adds to the (block, lane) `flags`."""
    for index in range(len(blocks)):
        found = _clean_block(blocks[index], stencils, searched, leak, resolutions[index])
        add_flags(found, flags[index])


@kernel
def _clean_block(
    block: Block, stencils: Stencils, searched: NDArray[np.bool_], leak: float, resolution: Block
) -> Flags:
    """Clean the `searched` rows in place. Return flags for the lanes."""
    flags = np.zeros(LANES, np.uint16)
    if len(block) < 3 * TAPS:
        return flags
    means, peaks = chunk_roughness(block, stencils)
    suspects, sigmas = find_suspects(means, peaks, resolution)
    for is_last_turn in (False, True):
        left = 0
        for suspect in suspects:
            chunk, lane = divmod(suspect, LANES)
            sigma = np.float64(sigmas[chunk, lane])
            found = _clean_chunk(block[:, lane], stencils, searched, leak, chunk, sigma)
            if found == _SUSPECT and not is_last_turn:  # Its neighbour's turn may yet mend it.
                suspects[left], left = suspect, left + 1
            else:
                flags[lane] |= found
        suspects = suspects[:left]
    return flags


@kernel
def _clean_chunk(
    column: Column,
    stencils: Stencils,
    searched: NDArray[np.bool_],
    leak: float,
    chunk: int,
    background: float,
) -> int:
    """Returns flags."""
    first, flags = REACH + chunk * CHUNK, 0
    for _ in range(_TURNS_PER_CHUNK):
        # The highest peak in the chunk, followed uphill if it lies just beyond.
        best, peak, row = first, 0.0, first
        while row < max(first + CHUNK, best + 3):
            roughness = abs(roughness_at(column, stencils, row))
            if roughness > peak:
                best, peak = row, roughness
            row += 1
        if not (peak > THRESHOLD_SIGMA * background and searched[best]):
            break
        sharpness = relative_roughness(column, stencils, best)
        if sharpness > _LEAK_MARGIN * max(leak, _LEAST_LEAK):
            around = column[max(best - _BURST_REACH, 0) : best + _BURST_REACH]
            recorded = in_double(around)
            error = remove_spikes(column, stencils, best, background)
            # What is hardly rough, and yet takes a large correction, is a faint burst or echo.
            if peak < _EXACT_SIGMA * background and _largest_change(around, recorded) > 6 * peak:
                copy_values(recorded, around)
                break
        else:
            # Where light is nearly as sharp, one bad sample must explain a high peak exactly.
            is_clear = peak > _EXACT_SIGMA * background and sharpness > max(1.3 * leak, 0.3)
            if not (is_clear and remove_single(column, stencils, best, background)):
                break
            error = 0.0
        left = peak if error == np.inf else error
        if left > _EXACT_SIGMA * background and left > _NOTABLE_SHARE * _swing(column):
            flags |= _SUSPECT
        if error == np.inf:
            break
        flags |= _DEGLITCHED
    return flags


@kernel
def _largest_change(column: Column, recorded: NDArray[np.float64]) -> float:
    largest = 0.0
    for at in range(len(column)):
        largest = max(abs(column[at] - recorded[at]), largest)
    return largest


@kernel
def _swing(column: Column) -> float:
    """Of the fringes, whatever the drift."""
    swing = 0.0
    for start in range(0, len(column), _BURST_REACH):
        swing = max(float(span(column[start : start + 2 * _BURST_REACH])), swing)
    return swing
