"""Finds by how many samples the ZPD of one view lies after that of another.

Spectra are complex, as (channel, pixel), and `turns` are each channel's cycles per sample. Lost
fringe counts give whole samples, so a fraction is believed only where it fits clearly better.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.ndimage import minimum_filter1d

from drengine.model.arrays import Floats

Spectra = NDArray[Any]

REACH, _FAR_REACH = 8, 128
_WHOLE = np.arange(-REACH, REACH + 1.0)
_FINE = np.arange(-REACH, REACH + 0.1, 0.125)
_MOST_CHANNELS = 64
_STARTS, _USUAL_SHIFT = 4, 0.2
_POINTS_PER_FRINGE = 16
_SURE, _CHANCE = 60.0, 8.0
"""What a shift must explain: in units of one channel's noise, or of the scatter of their sum."""
_OTHER_SHAPE, _LEAST_OTHER_SHARE = 3.0, 1e-5
_OVERSAMPLED_TURNS = 0.05
_AS_GOOD, _SPOILT_RATIO = 1.3, 4.0
_CLEARLY_BETTER = 0.5
_EXACT = 1e-9
"""Of the spectra's power. What is left below this is rounding."""


def advance(turns: Floats, shift: Any) -> NDArray[np.complex128]:
    """What to multiply a spectrum by, as (..., channel, 1), to undo a shift."""
    return np.exp(2j * np.pi * np.multiply.outer(shift, turns))[..., np.newaxis]


def shifts_of_scans(scans: Spectra, turns: Floats) -> Floats:
    """For (scan, channel, pixel) spectra of one source, from the first."""
    return np.array([0.0, *(_shift_between(scans[0], other, turns) for other in scans[1:])])


def alternates(scans: Spectra, turns: Floats) -> bool:
    """Whether every other scan is of another shape, as when the mirror goes to and fro."""
    if len(scans) < 2 or not (is_lit := scans[0].any(axis=0)).any():
        return False

    def unlikeness(one: Spectra, other: Spectra) -> float:
        """In the better pixels, since a glitch makes scans differ too."""
        left = other * advance(turns, _shift_between(one, other, turns)) - one
        return float(np.quantile(np.square(np.abs(left)).sum(axis=0)[is_lit], 0.25) * is_lit.sum())

    scans = scans[:8]
    noise = 2 * float(np.mean([_noise_power(one) for one in scans[:2]])) * scans[0].size
    next_door = np.median([unlikeness(*pair) for pair in pairwise(scans)])
    if len(scans) > 2:
        noise = float(
            np.median([unlikeness(*pair) for pair in zip(scans, scans[2:], strict=False)])
        )
    return bool(next_door > _OTHER_SHAPE * noise + _LEAST_OTHER_SHARE * _power(scans[0]))


def likeness_of(one: Spectra, other: Spectra, turns: Floats) -> float:
    """1 for spectra that differ by a shift and a factor of either sign, and else less."""
    peak = np.abs(_correlation(one, other, turns)[1].real).max()
    return float(peak / np.sqrt(_power(one) * _power(other) + 1e-300))


def _correlation(first: Spectra, other: Spectra, turns: Floats) -> tuple[Floats, Spectra]:
    """Shifts of up to a quarter of the scan, finely spaced, and the complex overlap at each."""
    spacing = turns[1] - turns[0]
    size = scipy.fft.next_fast_len(int(_POINTS_PER_FRINGE * turns[-1] / spacing) + len(turns))
    shifts = scipy.fft.fftfreq(size, spacing)
    overlap = size * scipy.fft.ifft((other * first.conj()).sum(axis=1), size)
    is_near = np.abs(shifts) <= 0.25 / spacing
    return shifts[is_near], (overlap * np.exp(2j * np.pi * turns[0] * shifts))[is_near]


def _noise_power(spectra: Spectra) -> float:
    """Of a channel, from differences. Neighbours share noise under the window, so it skips two."""
    if len(spectra) < 12 or not (lit := spectra[:, spectra.any(axis=0)]).size:
        return 0.0
    # Without the burst's own delay, a smooth spectrum changes little from channel to channel.
    level = lit * _undelay(lit)
    return (
        float(np.median(np.abs(np.diff(level[::3], 2, axis=0)) ** 2) / (6 * np.log(2)))
        * lit.size
        / spectra.size
    )


def _shift_between(first: Spectra, other: Spectra, turns: Floats) -> float:
    shifts, overlap = _correlation(first, other, turns)
    turns = (unit := _unit(turns)) * turns

    def misses(shift: Floats) -> Floats:
        return (other * advance(turns, shift[0]) - first).view(np.float64)

    if not overlap.any():
        return 0.0
    fitted = _fitted(misses, shifts[[overlap.real.argmax()]] / unit, slice(None))
    best = _simplest(misses, [np.rint(fitted), fitted], _power(first))
    # Noise alone overlaps somewhere. A shift must explain more than that.
    left, count = _power(misses(best)), max(int(np.count_nonzero(first)), 1)
    if _power(misses(np.zeros(1))) - left < left * (
        _CHANCE / np.sqrt(count) if left > _power(first) else _SURE / count
    ):
        best = np.zeros(1)
    return unit * float(best[0])


def shifts_of_views(
    hot: Spectra, ambient: Spectra, others: Sequence[Spectra], turns: Floats
) -> Floats:
    """The shift of the ambient view and of each other one, from the hot view.

    The instrument's own emission gives every view a phase of its own, so phases cannot be matched.
    But in each channel, views that are aligned lie on one line in the complex plane.
    """
    if not hot.any():
        return np.zeros(1 + len(others))
    views = np.array([ambient, *others])
    shifts = _shifts_onto_line(hot, views, turns)
    aligned = views * advance(turns, shifts)
    costs = np.array([_off_line(hot[:, [n]], aligned[..., [n]]) for n in range(hot.shape[1])])
    if (is_usual := costs <= _SPOILT_RATIO * np.median(costs)).all():
        return shifts
    # A glitch that was left in one pixel must not shift all the others.
    return _shifts_onto_line(hot.compress(is_usual, -1), views.compress(is_usual, -1), turns)


def _shifts_onto_line(hot: Spectra, as_recorded: Spectra, turns: Floats) -> Floats:
    rough = np.array([_rough_shift(hot, view, turns) for view in as_recorded])
    found = rough + _fine_shifts(hot, as_recorded * advance(turns, rough), turns)
    if rough.any():  # A view that changes sign in the band has an envelope with two humps.
        near = _fine_shifts(hot, as_recorded, turns)
        costs = [_off_line(hot, as_recorded * advance(turns, one)) for one in (near, found)]
        found = near if costs[0] < _CLEARLY_BETTER * costs[1] else found
    # A scene that is nearly the instrument's own emission has no burst to go by.
    if (off := _far_shifts(hot, as_recorded * advance(turns, found), turns)).any():
        rough = np.rint(found + off)
        found = rough + _fine_shifts(hot, as_recorded * advance(turns, rough), turns)
    # Noise alone is always fitted a little better by some shift.
    trials = [0 * found, rough, np.rint(found), found]
    if np.abs(found - trials[2]).max() > 0:
        trials.insert(3, _best_whole_shifts(hot, as_recorded, turns, trials[2]))
    costs = [_off_line(hot, as_recorded * advance(turns, one)) for one in trials]
    allowed = min(costs) * (
        1 + _SURE * len(found) / (hot.size * (len(found) - 1))
    ) + _EXACT * _power(hot)
    # But a solution that is far from the best, and from no shift at all, must fit nearly as well.
    is_far = [min(np.abs(one - found).max(), np.abs(one).max()) >= 1 for one in trials]
    limits = np.where(is_far, min(costs) + (allowed - min(costs)) / 10, allowed)
    return trials[np.argmax(np.array(costs) <= limits)]


def _rough_shift(hot: Spectra, view: Spectra, turns: Floats) -> float:
    """In whole samples, from the envelopes. 0 for a view that shows no burst."""
    shifts, overlap = _correlation(hot, view, turns)
    if np.abs(overlap).max() ** 2 < _SURE * _noise_power(view) * _power(hot):
        return 0.0
    # The highest fringe near the envelope's peak is exact if the views have one phase.
    peak = shifts[np.abs(overlap).argmax()]
    is_near = np.abs(shifts - peak) <= 0.5 * REACH * _unit(turns)
    return float(np.rint(shifts[np.abs(overlap.real * is_near).argmax()]))


def _best_whole_shifts(hot: Spectra, views: Spectra, turns: Floats, near: Floats) -> Floats:
    """A view that is a fringe out can pass for one that is shifted by a fraction of a sample."""
    trials = [near + shift * np.eye(len(near))[0] for shift in _WHOLE]
    trials = [one + _far_shifts(hot, views * advance(turns, one), turns, 1.0) for one in trials]
    return min(trials, key=lambda one: _off_line(hot, views * advance(turns, one)))


def _far_shifts(
    hot: Spectra, views: Spectra, turns: Floats, share: float = _CLEARLY_BETTER
) -> Floats:
    """Further whole shifts that put views nearer the line through the hot and the ambient."""
    contrast = hot - views[0]
    turned, shifts = contrast.conj() / (np.abs(contrast) + 1e-300), np.zeros(len(views))
    reach = int(min(_FAR_REACH * _unit(turns), 0.25 / (turns[1] - turns[0])))
    grid = np.arange(-reach, reach + 1.0)
    for index, view in enumerate(views[1:], start=1):
        [costs] = _costs((view * turned)[np.newaxis], (hot * turned).imag[np.newaxis], turns, grid)
        if costs.min() < share * costs[reach] - _EXACT * _power(hot):
            shifts[index] = grid[costs.argmin()]
    return shifts


def _off_line(hot: Spectra, views: Spectra) -> float:
    """The squared distances of all views from the best line through them, in each channel."""
    points = np.concatenate((hot[np.newaxis], views))
    points = points - points.mean(axis=0)
    return float(
        (np.square(np.abs(points)).sum(axis=0) - np.abs(np.square(points).sum(axis=0))).sum() / 2
    )


def _fine_shifts(hot: Spectra, views: Spectra, turns: Floats) -> Floats:
    """Within `REACH`. The first of the views is the ambient one."""
    turns, step = (unit := _unit(turns)) * turns, len(turns) // _MOST_CHANNELS + 1
    # Means over neighbouring channels, which keep the signal and lose some noise.
    hot, views, turns = (
        np.moveaxis(
            np.moveaxis(one, axis, 0)[: len(turns) // step * step]
            .reshape(-1, step, *np.delete(one.shape, axis))
            .mean(axis=1),
            0,
            axis,
        )
        for one, axis in ((hot * _undelay(hot), 0), (views * _undelay(hot), 1), (turns, 0))
    )
    ambient, views = views[0], views[1:]

    def turning(ambient_shift: Any) -> Spectra:
        """What turns that line onto the real axis."""
        contrast = hot - ambient * advance(turns, ambient_shift)
        return contrast.conj() / (np.abs(contrast) + 1e-300)

    def misses(shifts: Floats) -> Floats:
        """In units of their noise, which is more for a view far beyond the two blackbodies."""
        contrast = hot - ambient * advance(turns, shifts[0])
        places = (hot - views * advance(turns, shifts[1:])) * contrast.conj()
        along = places.real.sum(axis=(1, 2), keepdims=True) / (_power(contrast) + 1e-300)
        return places.imag / (np.abs(contrast) + 1e-300) / np.sqrt(1 - along + along**2)

    def best_on(grid: Floats) -> tuple[Floats, Floats]:
        """For each shift of the ambient view: the best of all the shifts, and their cost."""
        turned = turning(grid)
        costs = np.array(
            [_costs(view * turned, (hot * turned).imag, turns, grid) for view in views]
        )
        return np.column_stack((grid, *grid[costs.argmin(axis=2)])), costs.min(axis=2).sum(axis=0)

    # A scene like one of the blackbodies says little of the other's shift, and hardly needs it.
    shifts, costs = best_on(_WHOLE)
    likeness = np.abs(advance(turns, _WHOLE)[..., 0] @ (ambient * hot.conj()).sum(axis=1))
    is_as_good = costs <= _AS_GOOD * costs.min() + _EXACT * _power(hot)
    whole = shifts[np.where(is_as_good, likeness, -1).argmax()]
    shifts, costs = best_on(_FINE)
    starts = [whole, *shifts[_deepest_valleys(costs)]]
    fits = [_fitted(misses, start, slice(None)) for start in (*starts, np.zeros(len(whole)))]
    # A turning phasor meets the line twice, so each view has other valleys that are nearly as deep.
    best = min(fits, key=lambda one: _power(misses(one)))
    turned = turning(best[:1])
    for index, view in enumerate(views, start=1):
        [costs] = _costs(view * turned, (hot * turned).imag, turns, _FINE)
        for shift in _FINE[_deepest_valleys(costs)]:
            fits.append(
                _fitted(misses, np.where(np.arange(len(best)) == index, shift, best), slice(None))
            )
    allowed = min(_power(misses(one)) for one in fits) * (1 + _CHANCE**2 / 4 / views.size)
    fitted = min(
        (one for one in fits if _power(misses(one)) <= allowed), key=lambda one: np.abs(one).sum()
    )
    # Three views and two shifts leave a whole valley nearly level. Small shifts are likelier.
    pull = np.sqrt(allowed / views.size) / _USUAL_SHIFT
    start = _fitted(misses, 0 * fitted, slice(1, None))
    small = _fitted(lambda one: np.r_[misses(one).ravel(), pull * one], start, slice(None))
    fitted = small if _power(misses(small)) <= allowed * _AS_GOOD else fitted
    ambient_whole = np.r_[np.rint(fitted[0]), fitted[1:]]
    simpler = [
        one
        for one in (whole, np.rint(fitted), _fitted(misses, ambient_whole, slice(1, None)))
        if np.abs(one - fitted)[1:].max() < 0.75 or _power(misses(one)) <= allowed * _AS_GOOD
    ]
    return unit * _simplest(misses, [*simpler, fitted], _power(hot))


def _deepest_valleys(costs: Floats) -> NDArray[np.intp]:
    valleys = np.flatnonzero(costs == minimum_filter1d(costs, 3))
    return valleys[np.argsort(costs[valleys])[:_STARTS]]


def _undelay(spectra: Spectra) -> Spectra:
    """What takes the mean slope out of their phase."""
    turn = np.angle((spectra[1:] * spectra[:-1].conj()).sum())
    return np.exp(-1j * turn * np.arange(len(spectra)))[:, np.newaxis]


def _unit(turns: Floats) -> int:
    """Samples in a step of the search, which is one unless the fringes are far oversampled."""
    return 1 if turns[-1] > _OVERSAMPLED_TURNS else int(0.25 / turns[-1])


def _costs(turned: Spectra, target: Spectra, turns: Floats, grid: Floats) -> Floats:
    """The sum of (Im(turned w) - target)^2, as (ambient shift, this view's shift)."""
    once, twice = (advance(turns, times * grid)[..., 0].T for times in (1, 2))
    steady = (np.abs(turned) ** 2 / 2 + target**2).sum(axis=(1, 2))[:, np.newaxis]
    swinging = np.einsum("ac,cs->as", (turned**2).sum(axis=2), twice).real / 2
    crossed = 2 * np.einsum("ac,cs->as", (turned * target).sum(axis=2), once).imag
    return np.maximum(steady - swinging - crossed, 0)


def _fitted(misses: Callable[[Floats], Floats], start: Floats, free: slice) -> Floats:
    shifts, scale = start.copy(), 1 / np.sqrt(_power(misses(start)) + 1e-300)

    def residuals(changes: Floats) -> Floats:
        shifts[free] = start[free] + changes
        return scale * misses(shifts).ravel()

    residuals(
        scipy.optimize.leastsq(residuals, np.zeros_like(start[free]), ftol=1e-4, full_output=True)[
            0
        ]
    )
    return shifts


def _simplest(misses: Callable[[Floats], Floats], candidates: list[Floats], power: float) -> Floats:
    """The first candidate than which none is clearly better."""
    costs = np.array([_power(misses(one)) for one in candidates]) + _EXACT * power
    return candidates[np.argmax(_CLEARLY_BETTER * costs <= costs.min())]


def _power(values: Spectra) -> float:
    return float((values * values.conj()).real.sum())
