"""Finds by how many samples the ZPD of one view lies after that of another.

Spectra are complex, as (channel, pixel), and `turns` are each channel's cycles per sample. Lost
fringe counts give whole samples, so a fraction is believed only where it fits clearly better.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import minimum_filter1d
from scipy.optimize import leastsq

from drengine.model.arrays import Floats

Spectra = NDArray[Any]

REACH = 8
_WHOLE = np.arange(-REACH, REACH + 1.0)
_FINE = np.arange(-REACH, REACH + 0.1, 0.125)
_MOST_CHANNELS = 64
_STARTS = 4
_OVERSAMPLED_TURNS = 0.05
_AS_GOOD = 1.3
_CLEARLY_BETTER = 0.5
_EXACT = 1e-9
"""Of the spectra's power. What is left below this is rounding."""


def advance(turns: Floats, shift: Any) -> NDArray[np.complex128]:
    """What to multiply a spectrum by, as (..., channel, 1), to undo a shift."""
    return np.exp(2j * np.pi * np.multiply.outer(shift, turns))[..., np.newaxis]


def shift_between_scans(first: Spectra, other: Spectra, turns: Floats) -> float:
    """For two scans of one source."""
    turns = (unit := _unit(turns)) * turns

    def misses(shift: Floats) -> Floats:
        return (other * advance(turns, shift[0]) - first).view(np.float64)

    likeness = (advance(turns, _FINE)[..., 0] @ (other * first.conj()).sum(axis=1)).real
    if not likeness.any():
        return 0.0
    fitted = _fitted(misses, _FINE[[likeness.argmax()]], slice(None))
    return unit * float(_simplest(misses, [np.rint(fitted), fitted], _power(first))[0])


def shifts_of_views(
    hot: Spectra, ambient: Spectra, others: Sequence[Spectra], turns: Floats
) -> Floats:
    """The shift of the ambient view and of each other one, from the hot view.

    The instrument's own emission gives every view a phase of its own, so phases cannot be matched.
    But in each channel, views that are aligned lie on one line in the complex plane.
    """
    if not hot.any():
        return np.zeros(1 + len(others))
    turns = (unit := _unit(turns)) * turns
    kept = slice(None, None, len(turns) // _MOST_CHANNELS + 1)
    hot, ambient, views, turns = hot[kept], ambient[kept], np.array(others)[:, kept], turns[kept]

    def turning(ambient_shift: Any) -> Spectra:
        """What turns that line onto the real axis."""
        contrast = hot - ambient * advance(turns, ambient_shift)
        return contrast.conj() / (np.abs(contrast) + 1e-300)

    def misses(shifts: Floats) -> Floats:
        return ((views * advance(turns, shifts[1:]) - hot) * turning(shifts[0])).imag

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
    valleys = np.flatnonzero(costs == minimum_filter1d(costs, 3))
    starts = [whole, *shifts[valleys[np.argsort(costs[valleys])[:_STARTS]]]]
    fitted = min(
        (_fitted(misses, start, slice(None)) for start in starts),
        key=lambda one: _power(misses(one)),
    )
    ambient_whole = shifts[np.abs(_FINE - np.rint(fitted[0])).argmin()]
    return unit * _simplest(
        misses, [whole, _fitted(misses, ambient_whole, slice(1, None)), fitted], _power(hot)
    )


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

    residuals(leastsq(residuals, np.zeros_like(start[free]), ftol=1e-4, full_output=True)[0])
    return shifts


def _simplest(misses: Callable[[Floats], Floats], candidates: list[Floats], power: float) -> Floats:
    """The first candidate than which none is clearly better."""
    costs = np.array([_power(misses(one)) for one in candidates]) + _EXACT * power
    return candidates[np.argmax(_CLEARLY_BETTER * costs <= costs.min())]


def _power(values: Spectra) -> float:
    return float((values * values.conj()).real.sum())
