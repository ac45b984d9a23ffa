"""A first look at a few pixels, for what the whole array has in common."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drengine.model.errors import BadDataError
from drengine.recipes.context import Context
from drengine.recipes.fts2.recording import Recording
from drengine.steps.blocks import Indices, gather, group_pixels
from drengine.steps.burst import BurstFinder
from drengine.steps.deglitch import Deglitcher, sample_resolution
from drengine.steps.repair import repair_block
from drengine.steps.scans import Scan
from drengine.steps.simd.lanes import LANES

_NEAR_SAMPLES = 8
"""A burst this close to the stated zero is left to the phase fit, as the Java engine did."""
_AGREEING_SAMPLES = 50
_BURST_CORE_SAMPLES = 2


@dataclass(frozen=True)
class Survey:
    zpd_cm: float
    searched: bool
    """Whether the burst was found away from the stated zero."""
    leak: float
    """How much a real burst looks like a glitch; see `Deglitcher.leak`."""


@dataclass(frozen=True)
class _Vote:
    row: int
    leak: float
    lone_sample: bool
    """True if this burst could as well be a glitch."""


def survey(recording: Recording, band: tuple[float, ...] | None, context: Context) -> Survey:
    scan = recording.scan
    stated_row = None
    if scan.position[0] <= 0 <= scan.position[-1]:
        stated_row = float(np.interp(0, scan.position, np.arange(len(scan.rows))))
    fractions = [2 * scan.step * edge for edge in band] if band else [0.0, 1.0]
    finder = context.plan(BurstFinder, len(scan.rows), *(round(edge, 3) for edge in fractions))
    deglitcher = context.plan(Deglitcher, scan.position)

    def poll(pixels: Indices) -> list[_Vote]:
        votes = [
            vote
            for group in group_pixels(pixels)
            for vote in _votes(recording, scan, group, finder, deglitcher, stated_row)
        ]
        return _agreeing(votes, len(pixels), stated_row)

    live = recording.live
    votes = poll(live[np.linspace(0, len(live) - 1, min(len(live), LANES)).astype(np.int64)])
    if not votes and len(live) > LANES:
        votes = poll(live)
    if not votes:
        if stated_row is None:
            raise BadDataError(
                f"the positions run from {scan.position[0]:g} to {scan.position[-1]:g} cm, which "
                "leaves out zero path difference, and the signal has no burst to show where it is"
            )
        return Survey(0.0, searched=False, leak=0.0)
    row = int(np.median([vote.row for vote in votes]))
    leak = float(np.median([vote.leak for vote in votes]))
    if stated_row is not None and abs(row - stated_row) <= _NEAR_SAMPLES:
        return Survey(0.0, searched=False, leak=leak)
    return Survey(float(scan.position[row]), searched=True, leak=leak)


def _votes(
    recording: Recording,
    scan: Scan,
    pixels: Indices,
    finder: BurstFinder,
    deglitcher: Deglitcher,
    stated_row: float | None,
) -> list[_Vote]:
    raw, levels = gather(recording.cube, scan.rows, pixels)
    repair_block(raw, scan.position)
    cleaned = raw.copy()
    resolution = sample_resolution(recording.cube.dtype, levels)
    glitches = deglitcher.clean_block(cleaned, np.ones(len(raw), np.bool_), 0.0, resolution)
    rows = finder.locate(cleaned, stated_row)
    lone = np.isnan(rows) & (glitches > 0)
    if lone.any():
        rows = np.where(lone, finder.locate(raw, stated_row), rows)
    votes = []
    for lane in range(len(np.unique(pixels))):
        if np.isfinite(rows[lane]):
            row = int(rows[lane])
            centre = slice(max(row - _BURST_CORE_SAMPLES, 0), row + _BURST_CORE_SAMPLES + 1)
            # What was taken from the very centre may have been the burst itself.
            trusted = cleaned if np.array_equal(cleaned[centre, lane], raw[centre, lane]) else raw
            votes.append(_Vote(row, deglitcher.leak(trusted[:, lane], row), bool(lone[lane])))
    return votes


def _agreeing(votes: list[_Vote], voters: int, stated_row: float | None) -> list[_Vote]:
    """The votes for the one place that the array believes in, if there is one."""
    bursts = _largest_cluster([vote for vote in votes if not vote.lone_sample], _AGREEING_SAMPLES)
    if len(bursts) >= min(2, voters) or _is_plausible(bursts, stated_row, _AGREEING_SAMPLES):
        return bursts
    # A flat spectrum's burst is one sample wide. Only its being in most pixels sets it apart.
    spikes = _largest_cluster([vote for vote in votes if vote.lone_sample], _NEAR_SAMPLES)
    if 2 * len(spikes) > voters and (
        voters > 1 or _is_plausible(spikes, stated_row, _NEAR_SAMPLES)
    ):
        return spikes
    return []


def _is_plausible(votes: list[_Vote], stated_row: float | None, reach: int) -> bool:
    return bool(votes) and (stated_row is None or abs(votes[0].row - stated_row) <= reach)


def _largest_cluster(votes: list[_Vote], reach: int) -> list[_Vote]:
    if not votes:
        return []
    rows: NDArray[np.int64] = np.sort([vote.row for vote in votes])
    sizes = np.searchsorted(rows, rows + reach, "right") - np.searchsorted(rows, rows - reach)
    middle = rows[np.argmax(sizes)]
    return [vote for vote in votes if abs(vote.row - middle) <= reach]
