"""Lets several pixels say where the centre burst is, so that no glitch decides it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from drengine.steps.blocks import Indices
from drengine.steps.interferograms.burst import BurstFinder
from drengine.steps.interferograms.deglitch import Deglitcher, remove_glitches
from drengine.steps.simd.lanes import Block

CORE_SAMPLES = 2
_AGREEING_SAMPLES = 50
_SPIKE_AGREEING_SAMPLES = 8


class SharpLight(NamedTuple):
    """For light near Nyquist: a band for `Deglitcher`, and the smaller leak that goes with it."""

    band: tuple[float, float]
    leak: float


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
    is_seen: bool = False
    sharp_light: SharpLight | None = None
    reach: int = 0
    """The samples from its middle to where it has died down."""


@dataclass(frozen=True, eq=False)
class Vote:
    pixel: int
    row: int
    samples: NDArray[np.float32]
    recorded: NDArray[np.float32]
    """With what may be glitches."""
    lone_sample: bool
    """True if this burst could as well be a glitch."""


def votes_of(
    raw: Block,
    resolution: Block,
    pixels: Indices,
    finder: BurstFinder,
    deglitcher: Deglitcher,
    stated_row: float | None,
) -> list[Vote]:
    """From those of the block's `pixels` that show a burst."""
    cleaned = raw.copy()
    had_glitch = remove_glitches(cleaned, deglitcher.stencils, 0.0, resolution)
    rows, votes = finder.locate(cleaned, stated_row), []
    as_recorded, lanes = rows, len(np.unique(pixels))
    if had_glitch.any():
        # What many pixels have at one place may be light. Their other glitches must not hide it.
        is_near = maximum_filter1d(cleaned != raw, 2 * _SPIKE_AGREEING_SAMPLES + 1, axis=0)
        is_shared = is_near[:, :lanes].sum(axis=1) > max(lanes / 3, 2)
        raw = np.where(is_shared[:, np.newaxis], raw, cleaned) if is_shared.any() else raw
        as_recorded = finder.locate(raw, stated_row)
    for lane, pixel in enumerate(np.unique(pixels).tolist()):
        row, spike, recorded = rows[lane], as_recorded[lane], raw[:, lane]
        if np.isfinite(row):
            # What was taken from the centre may have been the burst itself.
            centre = slice(max(int(row) - _AGREEING_SAMPLES, 0), int(row) + _AGREEING_SAMPLES)
            is_whole = np.array_equal(cleaned[centre, lane], recorded[centre])
            samples = cleaned[:, lane] if is_whole else recorded
            votes.append(Vote(pixel, int(row), samples, recorded, False))
        if np.isfinite(spike) and not abs(spike - row) <= _SPIKE_AGREEING_SAMPLES:
            votes.append(Vote(pixel, int(spike), recorded, recorded, True))
    return votes


def agreeing(votes: list[Vote], voters: int, stated_row: float | None) -> list[Vote]:
    """The votes for the one place that the array believes in, if there is one."""

    def is_plausible(cluster: list[Vote], reach: int) -> bool:
        return bool(cluster) and (stated_row is None or abs(cluster[0].row - stated_row) <= reach)

    broad = [vote for vote in votes if not vote.lone_sample]
    bursts = _largest_cluster(broad, _AGREEING_SAMPLES)
    if 3 * len(bursts) <= len(broad):
        bursts = []  # Among many accidents, a few fall together by chance.
    # A flat spectrum's burst is one sample wide. Only its place, or its being in most pixels, sets
    # it apart. What is left without it may be its own echo.
    spikes = _largest_cluster([vote for vote in votes if vote.lone_sample], _SPIKE_AGREEING_SAMPLES)
    spikes = spikes if len(spikes) > min(voters / 2, max(voters / 4, 3)) else []
    is_stated = stated_row is not None and is_plausible(spikes, _SPIKE_AGREEING_SAMPLES)
    if is_stated and not is_plausible(bursts, _AGREEING_SAMPLES):
        return spikes
    if (bursts and len(bursts) >= min(2, voters)) or is_plausible(bursts, _AGREEING_SAMPLES):
        return bursts
    return spikes if voters > 1 or is_plausible(spikes, _SPIKE_AGREEING_SAMPLES) else []


def array_leak(votes: list[Vote], deglitcher: Deglitcher) -> float:
    """Nearly the highest, since pixels may see different light. A pixel with a glitch on its burst
    overstates it, so the highest counts only as far as the others could hide it in their noise."""
    limits = sorted(deglitcher.leak_limits(vote.recorded, vote.row) for vote in votes)
    if len(limits) < 3:
        return limits[-1][0]
    believed = min(limits[-1][0], *(most for _, most in limits[:-1]))
    return max(limits[min(int(0.75 * len(limits)), len(limits) - 2)][0], believed)


def _largest_cluster(votes: list[Vote], reach: int) -> list[Vote]:
    if not votes:
        return []
    rows: NDArray[np.int64] = np.sort([vote.row for vote in votes])
    sizes = np.searchsorted(rows, rows + reach, "right") - np.searchsorted(rows, rows - reach)
    middle = rows[np.argmax(sizes)]
    return [vote for vote in votes if abs(vote.row - middle) <= reach]
