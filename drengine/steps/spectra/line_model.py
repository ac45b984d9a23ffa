"""Least squares for lines on a polynomial continuum, with errors for channels that share noise.

The axis is in resolution elements. Heights enter linearly, so they are projected out (Golub and
Pereyra, 1973). The guesses enter as weak priors, which keep a line that is not there in its place.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy.linalg import block_diag

from drengine.model.arrays import Floats, Mask
from drengine.steps.spectra.line_shape import line_shape_of

SHARPEST = 0.15
"""How far below zero the variance of a line's Gaussian may go."""
_OWN_OFFSET, _COMMON_OFFSET, _HELD_OFFSET = 1.0, 2.0, 0.15
_WIDEST = 20.0


@dataclass(frozen=True)
class Channels:
    """The channels to fit, in rising order. Each segment has a continuum of its own."""

    x: Floats
    y: Floats
    sigma: Floats
    """Their noise, which weighs them. All 1 if it is not known."""
    segment: NDArray[np.int64]
    spacing: float
    window: str
    least_noise: float
    """1 if `sigma` is stated, and else next to nothing."""

    def __getitem__(self, kept: Mask) -> "Channels":
        arrays = {name: getattr(self, name)[kept] for name in ("x", "y", "sigma", "segment")}
        return replace(self, **arrays)

    @cached_property
    def segments(self) -> list[slice]:
        starts = np.flatnonzero(np.diff(self.segment)) + 1
        return [slice(*ends) for ends in pairwise((0, *starts, len(self.x)))]

    @cached_property
    def correlation(self) -> Floats:
        """Of the noise, from -(n - 1) to n - 1 channels apart."""
        shape, reach = line_shape_of(self.window, 2), self.places[-1]
        return shape(self.spacing * np.arange(-reach, reach + 1)) / shape.height

    @cached_property
    def places(self) -> NDArray[np.int64]:
        steps = np.rint(np.diff(self.x) / self.spacing).clip(1, 400 / self.spacing + 1)
        return np.r_[0, np.cumsum(steps)].astype(np.int64)

    @cached_property
    def sharing(self) -> float:
        """How many channels hold one degree of freedom."""
        squares, fourths = (line_shape_of(self.window, power).height for power in (2, 4))
        return max(fourths / squares**2 / self.spacing, 1)

    def polynomials(self, degree: int, elements_per_term: float = np.inf) -> Floats:
        """An orthonormal basis for the weighted continuum."""
        blocks = []
        for rows in self.segments:
            x = self.x[rows] - (self.x[rows][0] + self.x[rows][-1]) / 2
            more = min(int(len(x) / self.sharing / elements_per_term), 24)
            terms = np.polynomial.legendre.legvander(x / max(x[-1], 1e-9), degree + more)
            blocks.append(np.linalg.qr(terms / self.sigma[rows, np.newaxis])[0])
        return block_diag(*blocks)

    def correlated(self, columns: Floats) -> Floats:
        """The noise's correlation matrix times these."""
        spread = np.zeros((self.places[-1] + 1, columns.shape[1]))
        spread[self.places] = columns
        return scipy.signal.fftconvolve(spread, self.correlation[:, np.newaxis], "same", axes=0)[
            self.places
        ]


@dataclass(frozen=True)
class Components:
    """The lines that were asked for, and then any others."""

    guesses: Floats
    shifts: Floats
    """How far each moves with the common shift. 0 for those that were not asked for."""
    centres: Floats
    variances: Floats | None
    is_held: Mask
    """Too faint to show its own centre or width."""
    ties_shift: bool = False
    ties_width: bool = False

    def with_line(self, centre: float) -> "Components":
        return replace(
            self,
            guesses=np.r_[self.guesses, centre],
            shifts=np.r_[self.shifts, 0],
            centres=np.r_[self.centres, centre],
            variances=None if self.variances is None else np.r_[self.variances, 0],
            is_held=np.r_[self.is_held, False],
        )

    def only(self, kept: Mask) -> "Components":
        names = ["guesses", "shifts", "centres", "is_held"]
        names += [] if self.variances is None else ["variances"]
        arrays = {name: getattr(self, name)[kept] for name in names}
        return replace(self, **arrays)

    @cached_property
    def centre_map(self) -> Floats:
        """From the common shift, and the lines' own, to their centres."""
        is_free = (self.shifts == 0) | (not self.ties_shift)
        return np.column_stack((self.shifts, np.eye(len(is_free))[:, is_free]))

    @cached_property
    def width_map(self) -> Floats:
        is_tied = (self.shifts != 0) & self.ties_width
        columns = np.column_stack((is_tied, np.eye(len(is_tied))[:, ~is_tied]))
        return columns[:, columns.any(axis=0) & (self.variances is not None)]

    def prior_sigmas(self, holds: bool) -> tuple[Floats, Floats]:
        """Of the free shifts and widths."""
        shifts, widths = (
            holds & ~(one[~self.is_held] != 0).any(axis=0)
            for one in (self.centre_map, self.width_map)
        )
        usual = np.r_[_COMMON_OFFSET, np.full(len(shifts) - 1, _OWN_OFFSET)]
        return np.where(shifts, _HELD_OFFSET, usual), np.where(widths, _HELD_OFFSET / 2, _WIDEST)


class Solution:
    """The best heights and continuum for components as they stand."""

    def __init__(self, channels: Channels, continuum: Floats, components: Components) -> None:
        self.channels, self.continuum, self.components = channels, continuum, components
        shape, variances = line_shape_of(channels.window), components.variances
        self._shapes = (
            np.stack(
                [
                    shape.with_slopes(channels.x - at, None if variances is None else variances[n])
                    for n, at in enumerate(components.centres)
                ],
                axis=-1,
            )
            / channels.sigma[:, np.newaxis]
        )
        self.lines = self._shapes[0]
        flat, data = self._flattened(self.lines), self._flattened(channels.y / channels.sigma)
        vectors, sizes, turns = np.linalg.svd(flat, full_matrices=False)
        is_kept = sizes > 1e-7 * sizes[0]
        self._vectors = vectors[:, is_kept]
        self.areas = turns[is_kept].T @ (self._vectors.T @ data / sizes[is_kept])
        self.residuals = data - flat @ self.areas
        self.squares = float(self.residuals @ self.residuals) / channels.sharing

    def _flattened(self, columns: Floats) -> Floats:
        return columns - self.continuum @ (self.continuum.T @ columns)

    def unexplained(self, columns: Floats) -> Floats:
        """The part of them that neither the lines nor the continuum could stand in for."""
        flat = self._flattened(columns)
        return flat - self._vectors @ (self._vectors.T @ flat)

    @cached_property
    def slopes(self) -> Floats:
        """Of the weighted model, with each free shift and then each free variance."""
        maps = self.components.centre_map, self.components.width_map
        return np.hstack([self._shapes[n + 1] * self.areas @ one for n, one in enumerate(maps)])

    @cached_property
    def freedom(self) -> float:
        unknowns = self.slopes.shape[1] + len(self.areas) + self.continuum.shape[1]
        return (
            len(self.residuals) / self.channels.sharing
            - unknowns
            + (not self.components.ties_shift)
        )

    @cached_property
    def noise(self) -> float:
        """The variance of the weighted channels, whatever lines the fit has missed."""
        count = len(self.residuals) / self.channels.sharing
        robust = np.median(np.square(self.residuals)) / 0.455 * count / max(self.freedom, 1)
        # The median is a rough estimate, so it counts only once it is far below the mean.
        noise = min(2 * robust, self.squares / max(self.freedom, 1))
        return float(max(noise, self.channels.least_noise))

    def polished(self, noise: float | None = None) -> "Solution":
        """The nearest minimum."""
        components, scale = self.components, np.sqrt((noise or self.noise) * self.channels.sharing)
        centre_map, width_map = components.centre_map, components.width_map
        sigmas, count = np.concatenate(components.prior_sigmas(True)), centre_map.shape[1]
        usual = np.where(np.arange(len(sigmas)) < count, 0, SHARPEST**0.5)
        latest: dict[bytes, Solution] = {}

        def at(values: Floats) -> Solution:
            if (key := values.tobytes()) not in latest:
                variances = width_map @ np.square(values[count:]) - SHARPEST
                moved = replace(
                    components,
                    centres=components.guesses + centre_map @ values[:count],
                    variances=None if components.variances is None else variances,
                )
                latest.clear()
                latest[key] = Solution(self.channels, self.continuum, moved)
            return latest[key]

        def misses(values: Floats) -> Floats:
            return np.r_[at(values).residuals / scale, (values - usual) / sigmas]

        def jacobian(values: Floats) -> Floats:
            chain, solution = np.r_[np.ones(count), 2 * values[count:]], at(values)
            slopes = solution.unexplained(solution.slopes * chain)
            return np.vstack((-slopes / scale, np.diag(1 / sigmas)))

        start = self._shifts(sigmas[:count])
        if components.variances is not None:
            means = components.variances @ width_map / width_map.sum(axis=0)
            start = np.r_[start, np.sqrt(means + SHARPEST).clip(0.1)]
        settings = {"ftol": 1e-5, "maxfev": 60, "diag": np.ones(len(start)), "full_output": True}
        # MINPACK scales its first step by the start, which is often 0.
        found = scipy.optimize.leastsq(
            lambda moved: misses(moved - 1),
            start + 1,
            Dfun=lambda moved: jacobian(moved - 1),
            factor=0.2,
            **settings,
        )[0]
        return at(found - 1)

    def _shifts(self, sigmas: Floats) -> Floats:
        """The likeliest that give the centres."""
        offsets = self.components.centres - self.components.guesses
        return sigmas * np.linalg.lstsq(self.components.centre_map * sigmas, offsets)[0]

    def cost(self, noise: float) -> float:
        """Chi-square, with how far the lines have strayed."""
        sigmas = self.components.prior_sigmas(False)[0]
        return self.squares / noise + float(np.square(self._shifts(sigmas) / sigmas).sum())

    @cached_property
    def _columns(self) -> Floats:
        return np.hstack((self.slopes, self.lines, self.continuum))

    @cached_property
    def reduced_chi_square(self) -> float:
        """What is left, over what noise of `sigma` would leave."""
        vectors, sizes, _ = np.linalg.svd(
            self._columns / (np.linalg.norm(self._columns, axis=0) + 1e-300), full_matrices=False
        )
        vectors = vectors[:, sizes > 1e-6]
        expected = len(vectors) - (vectors * self.channels.correlated(vectors)).sum()
        return float(self.residuals @ self.residuals / max(expected, 1e-3))

    def significances(self, noise: float) -> Floats:
        """Each area over the error that it would have if the shapes were known."""
        weights = np.linalg.pinv(self._flattened(self.lines), 1e-7).T.astype(np.float64)
        variances = noise * np.abs((weights * self.channels.correlated(weights)).sum(axis=0))
        return np.abs(self.areas) / np.sqrt(variances + 1e-300)

    def errors(self, noise: float) -> tuple[Floats, Floats, Floats]:
        """Of the centres, the variances and the areas."""
        components, columns = self.components, self._columns
        shifts, widths = components.prior_sigmas(False)
        sigmas = np.r_[
            shifts, widths if components.variances is None else _width_priors(components)
        ]
        prior = np.zeros(columns.shape[1])
        prior[: len(sigmas)] = noise * self.channels.sharing / sigmas**2
        sizes = np.sqrt(np.square(columns).sum(axis=0) + prior)
        columns, pull = columns / sizes, np.diag(prior / sizes**2)
        inverse = np.linalg.inv(columns.T @ columns + pull + 1e-13 * np.eye(len(pull)))
        scatter = columns.T @ self.channels.correlated(columns) + self.channels.sharing * pull
        covariance = noise * inverse @ scatter @ inverse / np.outer(sizes, sizes)
        count = len(self.areas)
        maps = block_diag(components.centre_map, components.width_map, np.eye(count))
        own = covariance[: maps.shape[1], : maps.shape[1]]
        centres, variances, areas = np.sqrt(np.abs((maps @ own * maps).sum(axis=1))).reshape(3, -1)
        return centres, variances, areas


def _width_priors(components: Components) -> Floats:
    """A line that is not there is taken to be no wider than a few elements."""
    is_held = components.prior_sigmas(True)[1] < _WIDEST
    return np.where(is_held, 1.0, _WIDEST**2)
