"""A first look at a few pixels of one scan, for what the whole array has in common."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drengine.model.errors import BadDataError
from drengine.model.parameters import Parameters
from drengine.recipes.context import Context
from drengine.recipes.fts2.instrument import Instrument
from drengine.recipes.recording import Recording
from drengine.recipes.signal import spread_sample
from drengine.steps.blocks import Indices, group_pixels
from drengine.steps.interferograms.burst import BurstFinder, drift_limit
from drengine.steps.interferograms.deglitch import Deglitcher, remove_glitches
from drengine.steps.interferograms.repair import repair_block
from drengine.steps.simd.lanes import LANES

_AGREEING_SAMPLES = 50
_SPIKE_AGREEING_SAMPLES = 8
_BURST_CORE_SAMPLES = 2


@dataclass(frozen=True)
class Survey:
    zpd_cm: float
    searched: bool = False
    """Whether the burst was found away from the stated zero."""
    leak: float = 0.0
    """How much a real burst looks like a glitch; see `Deglitcher.leak`."""
    drift_limit: float = 0.0
    """The fraction of Nyquist below which there is drift rather than light."""


@dataclass(frozen=True, eq=False)
class _Vote:
    row: int
    samples: NDArray[np.float32]
    lone_sample: bool
    """True if this burst could as well be a glitch."""


def survey(
    recording: Recording,
    instrument: Instrument,
    stated_cm: float,
    parameters: Parameters,
    context: Context,
) -> Survey:
    scan, (low_cm, high_cm) = recording.typical_scan, recording.range_cm
    stated_row = None
    if low_cm - scan.step <= stated_cm <= high_cm + scan.step:
        stated_row = float(np.interp(stated_cm, scan.position, np.arange(len(scan.rows))))
    elif instrument.is_fts2:
        raise BadDataError(
            f"{instrument.describe_range(low_cm, high_cm)}, which leaves out zero path difference "
            f"at the stage centre, {instrument.stage_centre:g}; if that is wrong, set stage_centre"
        )
    fractions = [2 * scan.step * edge for edge in parameters.band or ()]
    finder = context.plan(BurstFinder, len(scan.rows), *(round(edge, 3) for edge in fractions))
    deglitcher = context.plan(Deglitcher, scan.position)

    def votes_of(pixels: Indices) -> list[_Vote]:
        [raw], [resolution] = recording.signal.strip(pixels[np.newaxis]).samples(scan)
        repair_block(raw, scan.position)
        cleaned, everywhere = raw.copy(), np.ones(len(raw), np.bool_)
        had_glitch = remove_glitches(cleaned, deglitcher.stencils, everywhere, 0.0, resolution)
        rows = finder.locate(cleaned, stated_row)
        lone = np.isnan(rows) & (had_glitch > 0)
        if lone.any():
            rows = np.where(lone, finder.locate(raw, stated_row), rows)
        lanes = np.flatnonzero(np.isfinite(rows[: len(np.unique(pixels))]))
        return [_vote(int(rows[i]), raw[:, i], cleaned[:, i], bool(lone[i])) for i in lanes]

    def poll(pixels: Indices) -> list[_Vote]:
        votes = [vote for group in group_pixels(pixels) for vote in votes_of(group)]
        return _agreeing(votes, len(pixels), stated_row)

    live = recording.signal.live
    votes = poll(spread_sample(live))
    if not votes and len(live) > LANES:
        votes = poll(live)
    if not votes:
        if stated_row is None:
            raise BadDataError(
                f"{instrument.describe_range(low_cm, high_cm)}, which leaves out zero path "
                "difference, and the signal has no burst to show where it is"
            )
        return Survey(stated_cm)
    row = int(np.median([vote.row for vote in votes]))
    leak = float(np.median([deglitcher.leak(vote.samples, vote.row) for vote in votes]))
    limit = 0.0
    if parameters.phase_low is None and parameters.band is None:
        limit = drift_limit([vote.samples for vote in votes], row, parameters.ds_length)
    # As in the Java engine, an offset that the correction function can take up is left to it.
    near = min(parameters.pcf_half_length, parameters.ds_length, row, len(scan.rows) - row) / 4
    if stated_row is not None and abs(row - stated_row) <= max(near, _BURST_CORE_SAMPLES):
        return Survey(stated_cm, False, leak, limit)
    return Survey(float(scan.position[row]), True, leak, limit)


def _vote(row: int, raw: NDArray[np.float32], cleaned: NDArray[np.float32], lone: bool) -> _Vote:
    centre = slice(max(row - _BURST_CORE_SAMPLES, 0), row + _BURST_CORE_SAMPLES + 1)
    # What was taken from the very centre may have been the burst itself.
    return _Vote(row, cleaned if np.array_equal(cleaned[centre], raw[centre]) else raw, lone)


def _agreeing(votes: list[_Vote], voters: int, stated_row: float | None) -> list[_Vote]:
    """The votes for the one place that the array believes in, if there is one."""

    def is_plausible(cluster: list[_Vote], reach: int) -> bool:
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


def _largest_cluster(votes: list[_Vote], reach: int) -> list[_Vote]:
    if not votes:
        return []
    rows: NDArray[np.int64] = np.sort([vote.row for vote in votes])
    sizes = np.searchsorted(rows, rows + reach, "right") - np.searchsorted(rows, rows - reach)
    middle = rows[np.argmax(sizes)]
    return [vote for vote in votes if abs(vote.row - middle) <= reach]
