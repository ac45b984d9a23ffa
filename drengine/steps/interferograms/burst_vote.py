"""Lets several pixels say where the centre burst is, so that no glitch decides it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drengine.steps.interferograms.burst import BurstFinder
from drengine.steps.interferograms.deglitch import Deglitcher, remove_glitches
from drengine.steps.simd.lanes import Block

CORE_SAMPLES = 2
_AGREEING_SAMPLES = 50
_SPIKE_AGREEING_SAMPLES = 8


@dataclass(frozen=True)
class Burst:
    zpd_cm: float
    has_moved: bool = False
    """Whether the burst was found away from the stated zero."""
    leak: float = 0.0
    """How much a real burst looks like a glitch; see `Deglitcher.leak`."""
    drift_limit: float = 0.0
    """The fraction of Nyquist below which there is drift rather than light."""
    is_everywhere: bool = False
    """Whether every pixel that was asked shows it."""


@dataclass(frozen=True, eq=False)
class Vote:
    row: int
    samples: NDArray[np.float32]
    lone_sample: bool
    """True if this burst could as well be a glitch."""


def votes_of(
    raw: Block,
    resolution: Block,
    lanes: int,
    finder: BurstFinder,
    deglitcher: Deglitcher,
    stated_row: float | None,
) -> list[Vote]:
    """From those of the first `lanes` that show a burst."""
    cleaned, everywhere = raw.copy(), np.ones(len(raw), np.bool_)
    had_glitch = remove_glitches(cleaned, deglitcher.stencils, everywhere, 0.0, resolution)
    rows = finder.locate(cleaned, stated_row)
    lone = np.isnan(rows) & (had_glitch > 0)
    if lone.any():
        rows = np.where(lone, finder.locate(raw, stated_row), rows)
    found = np.flatnonzero(np.isfinite(rows[:lanes]))
    return [_vote(int(rows[i]), raw[:, i], cleaned[:, i], bool(lone[i])) for i in found]


def _vote(row: int, raw: NDArray[np.float32], cleaned: NDArray[np.float32], lone: bool) -> Vote:
    centre = slice(max(row - CORE_SAMPLES, 0), row + CORE_SAMPLES + 1)
    # What was taken from the very centre may have been the burst itself.
    return Vote(row, cleaned if np.array_equal(cleaned[centre], raw[centre]) else raw, lone)


def agreeing(votes: list[Vote], voters: int, stated_row: float | None) -> list[Vote]:
    """The votes for the one place that the array believes in, if there is one."""

    def is_plausible(cluster: list[Vote], reach: int) -> bool:
        return bool(cluster) and (stated_row is None or abs(cluster[0].row - stated_row) <= reach)

    broad = [vote for vote in votes if not vote.lone_sample]
    bursts = _largest_cluster(broad, _AGREEING_SAMPLES)
    if 3 * len(bursts) <= len(broad):
        bursts = []  # Among many accidents, a few fall together by chance.
    if (bursts and len(bursts) >= min(2, voters)) or is_plausible(bursts, _AGREEING_SAMPLES):
        return bursts
    # A flat spectrum's burst is one sample wide. Only its being in most pixels sets it apart.
    spikes = _largest_cluster([vote for vote in votes if vote.lone_sample], _SPIKE_AGREEING_SAMPLES)
    if 2 * len(spikes) > voters and (voters > 1 or is_plausible(spikes, _SPIKE_AGREEING_SAMPLES)):
        return spikes
    return []


def _largest_cluster(votes: list[Vote], reach: int) -> list[Vote]:
    if not votes:
        return []
    rows: NDArray[np.int64] = np.sort([vote.row for vote in votes])
    sizes = np.searchsorted(rows, rows + reach, "right") - np.searchsorted(rows, rows - reach)
    middle = rows[np.argmax(sizes)]
    return [vote for vote in votes if abs(vote.row - middle) <= reach]
