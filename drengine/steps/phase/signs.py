"""Chooses between a fitted phase and that phase plus pi, which turns the spectrum over.

Fits come with their rows on the last axis but one. Each is at first the one that makes its own
spectrum positive. Left so, a scan or a pixel that is really negative would be added as positive.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import Mask
from drengine.steps.phase.fit import (
    AREA,
    AREA_SIGMA,
    CENTRE,
    COEFFICIENTS,
    DELAY,
    DELAY_ERROR,
    FROM_LIGHT,
    MEASURED,
    WIDTH,
)
from drengine.steps.phase.sharing import Fits, Phases, ways_of

_AGREEING_RAD = 0.6
_USUAL_TURN_RAD = 0.9
"""The scale of a prior with heavy tails."""
_LEAST_ERROR_RAD = 0.3
"""Dispersion and filters turn the fringes against their envelope too."""
_CLEARLY_NEGATIVE_SIGMA = 4.0


class Relation(NamedTuple):
    agrees: Mask
    """Whether two phases are nearly the same, or nearly pi apart, all over the band."""
    odds: NDArray[Any]
    """The logarithm of the odds that they differ by a delay alone, rather than by that and pi."""


def relate(fits: Fits, others: Fits, ds_length: int) -> Relation:
    """A delay turns the fringes, and moves their envelope. The turn is known well, but only modulo
    2 pi. The envelope says which turn it is, as far as it can; beyond that, a small one is likely.
    """
    centre, width = fits[..., CENTRE, :], others[..., WIDTH, :]
    x, phase, slope = (centre - others[..., CENTRE, :]) / width, np.zeros_like(centre), 0
    for row in range(others.shape[-2] - 1, COEFFICIENTS - 1, -1):
        phase, slope = phase * x + others[..., row, :], slope * x + phase
    difference = (fits[..., COEFFICIENTS, :] - phase + np.pi) % (2 * np.pi) - np.pi
    by_envelope = -centre * (np.pi * fits[..., DELAY, :] / ds_length + slope / width)
    error = np.hypot(fits[..., DELAY_ERROR, :], _LEAST_ERROR_RAD)
    if fits.shape[-2] == COEFFICIENTS + 1:
        by_envelope[:], error[:] = 0, np.inf

    def log_chance(turn: NDArray[Any]) -> NDArray[Any]:
        """Of the better of the two turns that are nearest to zero, and to the envelope's."""
        turns = turn + 2 * np.pi * np.rint(np.array([-turn, by_envelope - turn]) / (2 * np.pi))
        prior = -2 * np.log1p(np.square(turns / _USUAL_TURN_RAD))
        return (prior - 0.5 * np.square((turns - by_envelope) / error)).max(axis=0)

    agrees = np.abs(np.cos(difference)) > np.cos(_AGREEING_RAD)
    agrees &= np.abs(by_envelope) < np.maximum(np.pi / 2, 3 * error)
    return Relation(agrees, log_chance(difference) - log_chance(difference + np.pi))


def turn_over(fits: Fits, is_turned: Mask) -> None:
    fits[..., COEFFICIENTS, :] += np.pi * is_turned
    fits[..., AREA, :] *= 1 - 2 * is_turned


def orient(
    phases: Phases,
    expected: Fits,
    directions: Sequence[slice],
    ds_length: int,
    keeps_sign: bool,
    is_steady: bool,
) -> None:
    """Turn `phases.fits` over as need be, in place.

    `expected` is the array's phase, and `is_steady` says whether its light keeps its sign in time.
    """
    fits, shared, is_own = phases.fits, phases.shared, phases.is_own
    ways = ways_of(directions, fits.shape[1])
    if fits.shape[1] == 1 and not keeps_sign and (fits[:, :, MEASURED] > 0).all():
        return

    def as_a_whole(relation: Relation, counted: Mask) -> Mask:
        """For phases that are not the array's. Steady light has one sign in all of them."""
        votes = np.where(counted, relation.odds, 0)
        return (votes.sum(axis=1, keepdims=True) if is_steady else votes) < 0

    # Each direction's sum, against the array.
    is_measured, to_array = shared[:, :, MEASURED] > 0, relate(shared, expected, ds_length)
    agrees = to_array.agrees & (expected[:, :, FROM_LIGHT] > 0)
    follows = (agrees | ~is_measured).all(axis=1, keepdims=True)
    is_turned = is_measured & np.where(
        follows, to_array.odds < 0, as_a_whole(to_array, is_measured)
    )
    if not keeps_sign:
        area = (shared[:, :, AREA] * (1 - 2 * is_turned)).sum(axis=1, keepdims=True)
        sigmas = shared[:, :, AREA_SIGMA].sum(axis=1, keepdims=True) / np.sqrt(len(directions))
        is_bright = is_measured.any(axis=1, keepdims=True)
        is_turned = is_turned ^ np.where(is_bright, area < 0, sigmas < -_CLEARLY_NEGATIVE_SIGMA)
    turn_over(shared, is_turned)
    if not is_own.any():
        turn_over(fits, is_turned[:, ways])
        return

    # Each bright scan, against that sum. If ZPD wanders from scan to scan, the sum says nothing.
    to_sum = relate(fits, shared[:, ways], ds_length)
    are_aligned = (to_sum.agrees | ~is_own).all(axis=1, keepdims=True)
    by_itself = keeps_sign & as_a_whole(relate(fits, expected[:, ways], ds_length), is_own)
    own_turn = np.where(are_aligned, to_sum.odds < 0, by_itself)
    turn_over(fits, np.where(is_own, own_turn, is_turned[:, ways]))
