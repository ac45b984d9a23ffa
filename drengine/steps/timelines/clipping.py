"""Finds samples that the digitiser clipped, and rebuilds them from those on either side."""

import numpy as np

from drengine.model.arrays import Floats, Mask
from drengine.steps.timelines.gaps import fill_runs, runs_of, samples_of

_DEGREE = 8
_NEIGHBOURS = 5
_LONGEST_RUN = 8
_REACH = 12
_OUTER_SHARE = 0.02
_PILE_OVER_USUAL = 4


def find_clipped(timeline: Floats) -> Mask:
    """Where a value near either end of the range recurs far more often than those next to it."""
    is_clipped = np.zeros(len(timeline), np.bool_)
    ordered = np.sort(timeline[np.isfinite(timeline)])
    count = max(int(_OUTER_SHARE * len(ordered)), 8)
    for outer, sign in (ordered[:count], -1), (ordered[-count:], 1):
        values, repeats = (part[::sign] for part in np.unique(outer, return_counts=True))
        if len(values) == 1:
            is_clipped |= timeline == values[0]
            continue
        # Rounded readings grow rarer outward, so only a pile above all its inner neighbours counts.
        pile = len(values) - 1 - int(np.argmax((np.diff(repeats, prepend=repeats[0]))[::-1]))
        if repeats[pile] >= _PILE_OVER_USUAL * repeats[max(pile - 3, 0) : max(pile, 1)].max():
            is_clipped |= timeline == values[pile]
    return is_clipped


def rebuild_runs(timeline: Floats, is_bad: Mask) -> Mask:
    """In place. Returns the samples of runs that are too long, or have too few good neighbours."""
    runs = runs_of(is_bad)
    runs = runs[runs[:, 1] - runs[:, 0] <= _LONGEST_RUN]
    is_filled = fill_runs(timeline, runs, is_bad, _NEIGHBOURS, _REACH, _DEGREE)
    is_lost = is_bad.copy()
    is_lost[samples_of(runs[is_filled])] = False
    return is_lost
