"""Finds the right minimum of a line fit, the lines that nobody asked for, and a range that suits.

A sinc has side lobes for a fit to be caught on, so every move is tried on a grid first.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy
from numpy.typing import NDArray

from drengine.model.arrays import Floats, Mask
from drengine.steps.spectra.line_model import Channels, Components, Solution
from drengine.steps.spectra.line_shape import line_shape_of

REACH = 3.0
"""How many elements from its guess a line is looked for."""
SIGNIFICANT, DETECTED_SIGMA = 25.0, 2.5
"""The fall in chi-square that noise does not give; and the least line that shows its centre."""
_STEP, _STARTS, _MOST_OTHERS, _LEAST_FREEDOM = 0.125, 3, 8, 3
_START_VARIANCES = 0.2, 4.0, 40.0
_COST_OF_LEAVING_OUT = 3.0
"""Of chi-square, for each independent channel."""
_LEAST_SIDE = 2.0


def search(channels: Channels, continuum: Floats, asked: Components) -> Solution:
    """The asked lines come first in the solution, in their order."""
    count, found = len(asked.guesses), _from_guesses(channels, continuum, asked)
    found = _relocated(found, count)
    for _ in range(_MOST_OTHERS):
        if found.freedom < _LEAST_FREEDOM + 3 or (more := _with_another(found)) is None:
            break
        found = _relocated(_reassigned(more, count), count)
    return _with_faint_held(_pruned(found, count))


def widened(solution: Solution) -> Solution:
    """The same lines, each with a width of its own."""
    zeros = np.zeros(len(solution.areas))
    starts = [_moved(solution, variances=zeros + one) for one in _START_VARIANCES]
    return min(starts, key=lambda one: one.squares).polished(solution.noise)


def rivals(solution: Solution, count: int) -> Iterator[Solution]:
    """Other fits that may be nearly as good, for where the minimum is no parabola: lines that are
    blended or faint can trade their areas, and a faint one may be far wider."""
    old, noise = solution.components, solution.noise
    is_asked, height = (
        np.arange(len(old.centres)) < count,
        line_shape_of(solution.channels.window).height,
    )
    shift = np.mean((old.centres - old.guesses)[:count])
    if np.diff(np.sort(old.centres)).min(initial=np.inf) * height < 1.2 and not old.ties_shift:
        for spread in 0.8, 1.0, 1.25:
            middle = old.guesses[:count].mean()
            guesses = np.where(
                is_asked, middle + shift + spread * (old.guesses - middle), old.guesses
            )
            held = replace(old, guesses=guesses, centres=guesses, ties_shift=True)
            yield Solution(solution.channels, solution.continuum, held).polished(noise)
    if old.variances is not None and not old.ties_width:
        for line in np.flatnonzero(solution.significances(noise)[:count] < 10):
            is_it = np.arange(len(old.centres)) == line
            for variance in 1.0, 4.0, 16.0:
                centres = np.where(is_it, (old.centres + old.guesses) / 2, old.centres)
                yield _moved(
                    solution, centres=centres, variances=np.where(is_it, variance, old.variances)
                )


def suitable_channels(solution: Solution, count: int, degree: int) -> Mask:
    """Those over which a continuum of `degree` fits, which leaves out a filter's edges.

    Leaving a channel out has a fixed price, so that only those go which fit worse than that.
    """
    channels, components = solution.channels, solution.components
    kept = np.zeros(len(channels.x), np.bool_)
    sides = _LEAST_SIDE / line_shape_of(channels.window).height + 0 * components.centres
    if components.variances is not None:
        sides += 2.5 * np.sqrt(components.variances.clip(0))
    for rows in channels.segments:
        x, own = channels.x[rows], channels[channels.segment == channels.segment[rows.start]]
        is_own = (components.guesses >= x[0]) & (components.guesses <= x[-1])
        is_own[count:] = False
        columns = np.hstack((own.polynomials(degree), solution.lines[rows], solution.slopes[rows]))
        least = degree + 1 + 3 * is_own.sum() + _LEAST_FREEDOM
        ends = np.array(
            [components.centres - sides, components.centres + sides, components.guesses]
        )
        inner = ends[:, is_own].min(), ends[:, is_own].max()
        first, stop = _best_ends(own, columns, np.searchsorted(x, inner), least, solution.noise)
        kept[rows][first:stop] = True
    return kept


def _best_ends(
    channels: Channels, columns: Floats, inner: NDArray[np.intp], least: float, noise: float
) -> tuple[int, int]:
    length, sharing = len(channels.x), channels.sharing
    # What the whole range explains goes first, since sums of squares would lose it to rounding.
    data = channels.y / channels.sigma
    columns = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
    data = data - columns @ np.linalg.lstsq(columns, data)[0]
    terms = np.column_stack((columns, data))
    sums = np.cumsum(terms[:, :, np.newaxis] * terms[:, np.newaxis], axis=0)
    sums = np.concatenate((0 * sums[:1], sums))
    firsts, stops = (
        one.ravel()
        for one in np.meshgrid(
            np.unique(np.linspace(0, max(inner[0] - 1, 0), 20).astype(int)),
            np.unique(np.linspace(min(inner[1] + 1, length), length, 20).astype(int)),
        )
    )
    grams = sums[stops] - sums[firsts]
    normal = grams[:, :-1, :-1] + 1e-11 * np.eye(columns.shape[1])
    explained = (grams[:, :-1, -1:] * np.linalg.solve(normal, grams[:, :-1, -1:])).sum(axis=(1, 2))
    left_out = (length - stops + firsts) / sharing
    costs = (grams[:, -1, -1] - explained) / sharing / noise + _COST_OF_LEAVING_OUT * left_out
    costs += SIGNIFICANT / 3 * (left_out > 0)
    costs[(stops - firsts < least * sharing) & (left_out > 0)] = np.inf
    first, stop = firsts[costs.argmin()], stops[costs.argmin()]
    # An edge begins before it shows above the noise.
    guard = min(round(sharing), int(stop - first - least * sharing) // 2)
    if guard > 0:
        first = max(first, min(first + guard * (first > 0), int(inner[0])))
        stop = min(stop, max(stop - guard * (stop < length), int(inner[1])))
    return int(first), int(stop)


def _moved(solution: Solution, **changes: Floats | None) -> Solution:
    components = replace(solution.components, **changes)  # type: ignore[arg-type]
    return Solution(solution.channels, solution.continuum, components)


def _from_guesses(channels: Channels, continuum: Floats, asked: Components) -> Solution:
    """A wrong velocity moves all the lines together."""
    sharp = Solution(channels, continuum, replace(asked, variances=None))
    shifts = np.arange(-REACH, REACH + _STEP / 2, 2 * _STEP)
    trials = [_moved(sharp, centres=asked.guesses + one * asked.shifts) for one in shifts]
    noise = min(trials, key=lambda one: one.squares).noise
    costs = np.array([one.cost(noise) for one in trials])
    valleys = np.flatnonzero(
        (costs <= np.r_[costs[1:], np.inf]) & (costs <= np.r_[np.inf, costs[:-1]])
    )
    starts = [trials[one] for one in valleys[np.argsort(costs[valleys])[:_STARTS]]]
    if len(asked.guesses) > 1:
        starts.append(sharp)
    found = [one.polished(noise) if asked.variances is None else widened(one) for one in starts]
    noise = min(one.noise for one in found)
    return min(
        (_in_order(one, len(asked.guesses)) for one in found), key=lambda one: one.cost(noise)
    )


def _gains(solution: Solution, centres: Floats) -> Floats:
    """The fall in the sum of squares from one more unresolved line, at each of these."""
    channels, gains = solution.channels, []
    for some in np.array_split(centres, len(centres) * len(channels.x) // 10**6 + 1):
        shapes = line_shape_of(channels.window)(channels.x[:, np.newaxis] - some)
        shapes /= channels.sigma[:, np.newaxis]
        own = np.square(solution.unexplained(shapes)).sum(axis=0)
        gains.append(
            (solution.residuals @ shapes) ** 2
            / (own + 1e-4 * np.square(shapes).sum(axis=0) + 1e-300)
        )
    return np.concatenate(gains) / channels.sharing


def _relocated(solution: Solution, count: int) -> Solution:
    """Each line in turn is taken out, and put where the others leave most to explain."""
    if len(solution.areas) == 1 or solution.components.ties_shift:
        return solution
    for _ in range(2):
        before = solution
        for line in np.argsort(np.abs(solution.areas[:count])):
            components = solution.components
            is_other = np.arange(len(solution.areas)) != line
            rest = Solution(solution.channels, solution.continuum, components.only(is_other))
            places = components.guesses[line] + np.arange(-REACH, REACH + _STEP / 2, _STEP)
            strays = np.square(places - components.guesses[line])
            best = places[np.argmax(_gains(rest, places) / solution.noise - strays)]
            if abs(best - components.centres[line]) > 2 * _STEP:
                changes = {"centres": np.where(is_other, components.centres, best)}
                if components.variances is not None:
                    changes["variances"] = components.variances * is_other
                trial = _in_order(_moved(solution, **changes).polished(solution.noise), count)
                noise = min(trial.noise, solution.noise)
                solution = min(solution, trial, key=lambda one: one.cost(noise))
        if solution is before:
            break
    return solution


def _in_order(solution: Solution, count: int) -> Solution:
    """Two lines may change places on the way."""
    components, order = solution.components, np.arange(len(solution.areas))
    order[np.argsort(components.guesses[:count])] = np.argsort(components.centres[:count])
    return solution if (np.diff(order) > 0).all() else _permuted(solution, order, count)


def _permuted(solution: Solution, order: NDArray[np.intp], count: int) -> Solution:
    old = solution.components
    centres, variances = old.centres[order], None if old.variances is None else old.variances[order]
    guesses = np.r_[old.guesses[:count], centres[count:]]
    return _moved(solution, guesses=guesses, centres=centres, variances=variances)


def _with_another(solution: Solution) -> Solution | None:
    """None if no line would help, or if it would only stand in for the width of one."""
    channels, components = solution.channels, solution.components
    places = np.concatenate(
        [
            np.arange(channels.x[rows][0] - REACH, channels.x[rows][-1] + REACH, 2 * _STEP)
            for rows in channels.segments
        ]
    )
    if len(places) * len(channels.x) > 10**7:  # Over a wide range, only the highest peaks.
        places = channels.x[np.argsort(-np.abs(solution.residuals))[:200]]
    gains = _gains(solution, places)
    gains[np.abs(places[:, np.newaxis] - components.centres).min(axis=1) < 0.75] = 0
    if gains.max() < SIGNIFICANT / 2 * solution.noise:
        return None
    more = Solution(channels, solution.continuum, components.with_line(places[gains.argmax()]))
    more = more.polished()
    gain = solution.squares - more.squares
    nearest = np.abs(more.components.centres[:-1] - more.components.centres[-1]).min()
    if gain < SIGNIFICANT * more.noise or nearest < 0.6 / line_shape_of(channels.window).height:
        return None
    if components.variances is None and widened(solution).squares < more.squares:
        return None
    return more


def _reassigned(solution: Solution, count: int) -> Solution:
    """A strong line may have drawn a guess away from the weak one that it meant."""
    components = solution.components
    costs = np.square(components.guesses[:count, np.newaxis] - components.centres)
    # A guess that has settled on noise gives way to a real line.
    is_faint = solution.significances(solution.noise) < 4
    chosen = scipy.optimize.linear_sum_assignment(costs + REACH**2 * is_faint)[1]
    if components.ties_shift or chosen.max() < count:
        return _in_order(solution, count)
    order = np.r_[chosen, np.setdiff1d(np.arange(len(solution.areas)), chosen)]
    return _in_order(_permuted(solution, order, count).polished(), count)


def _pruned(solution: Solution, count: int) -> Solution:
    """Without the other lines that later ones have made needless."""
    for line in range(len(solution.areas) - 1, count - 1, -1):
        rest = solution.components.only(np.arange(len(solution.areas)) != line)
        fewer = Solution(solution.channels, solution.continuum, rest).polished(solution.noise)
        if fewer.squares - solution.squares < SIGNIFICANT * solution.noise:
            solution = _in_order(fewer, count)
    return solution


def _with_faint_held(solution: Solution) -> Solution:
    """Left free, a faint line would settle on the highest noise near it."""
    components, noise = solution.components, solution.noise
    # The further it has strayed, the more chances noise had.
    least = DETECTED_SIGMA + np.abs(components.centres - components.guesses).clip(max=2) * 0.75
    is_faint = (solution.significances(noise) < least) & (components.shifts != 0)
    if not is_faint.any():
        return solution
    is_guide = ~is_faint & (components.shifts != 0)
    shift = np.mean(
        ((components.centres - components.guesses)[is_guide] / components.shifts[is_guide])
        if is_guide.any()
        else 0
    )
    centres = np.where(is_faint, components.guesses + shift * components.shifts, components.centres)
    variances = components.variances
    if variances is not None and not (components.ties_width and is_guide.any()):
        variances = variances * ~is_faint
    return _moved(solution, is_held=is_faint, centres=centres, variances=variances).polished(noise)
