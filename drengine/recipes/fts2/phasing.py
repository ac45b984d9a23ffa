"""Decides which phase each scan of a pixel gets: its own, its direction's, or a borrowed one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drengine.steps.phase_fit import DELAY, MEASURED, MISFIT, RMS, PhaseFitter, delayed_fit
from drengine.steps.simd.lanes import Block

_OWN_POWER_RATIO = 1000.0
"""A phase fitted to one fainter scan follows its noise, and would bias the spectrum upwards."""


@dataclass(frozen=True, eq=False)
class ScanPhase:
    fit: Block
    core: Block
    """The samples that the phase came from."""
    spectrum: Block
    """Their complex spectrum, as `PhaseFitter.fit_block` gives it."""

    def where(self, lanes: NDArray[np.bool_], otherwise: "ScanPhase") -> "ScanPhase":
        if lanes.all():
            return self
        pairs = zip(vars(self).values(), vars(otherwise).values(), strict=True)
        return ScanPhase(*(np.where(lanes, ours, theirs) for ours, theirs in pairs))


def measure_phases(
    fitter: PhaseFitter,
    cores: NDArray[np.float32],
    usable: NDArray[np.bool_],
    directions: Sequence[slice],
    priors: Sequence[Block],
) -> list[ScanPhase]:
    """A phase for each of the stacked `cores`, of which each direction is a slice."""

    def measure(core: Block, prior: Block, *least_power_ratio: float) -> ScanPhase:
        fit, spectrum = fitter.fit_block(core, prior, *least_power_ratio)
        return ScanPhase(fit, core, spectrum)

    if len(cores) == 1:
        return [measure(cores[0], priors[0])]
    # Lag moves the burst one way going out and the other coming back, so each has its own mean.
    shared = [
        measure(np.sum(cores[scans] * usable[scans, None], axis=0), prior)
        for scans, prior in zip(directions, priors, strict=True)
    ]
    # Light shows in both directions. What shows in one is an accident.
    real = np.all(
        [
            (phase.fit[MEASURED] > 0) | ~usable[scans].any(axis=0)
            for phase, scans in zip(shared, directions, strict=True)
        ],
        axis=0,
    )
    fallbacks = [
        phase.where(real, ScanPhase(prior, phase.core, phase.spectrum))
        for phase, prior, scans in zip(shared, priors, directions, strict=True)
        for _ in cores[scans]
    ]
    own = [
        measure(core, _unmeasured(fallback.fit), _OWN_POWER_RATIO)
        for core, fallback in zip(cores, fallbacks, strict=True)
    ]
    bright = np.array([phase.fit[MEASURED] > 0 for phase in own]) & usable
    bright &= 2 * bright.sum(axis=0) > usable.sum(axis=0)
    return [
        phase.where(lanes, fallback)
        for phase, lanes, fallback in zip(own, bright, fallbacks, strict=True)
    ]


def summarise(phases: Sequence[ScanPhase], usable: NDArray[np.bool_]) -> Block:
    """One fit for the scans of a direction: the first usable one, with the means of all."""
    if len(phases) == 1:
        return phases[0].fit
    fits = np.array([phase.fit for phase in phases])
    summary = np.take_along_axis(fits, usable.argmax(axis=0)[None, None], axis=0)[0]
    counted = usable | ~usable.any(axis=0)
    rows = [DELAY, RMS, MISFIT]
    summary[rows] = np.mean(fits[:, rows], axis=0, where=counted[:, None])
    return summary


def borrowed_fit(fit: NDArray[np.float32], delay: NDArray[np.float64], ds_length: int) -> Block:
    """Another pixel's `fit` as the prior for lanes whose bursts come `delay` samples later."""
    return delayed_fit(_unmeasured(np.repeat(fit[:, None], len(delay), axis=1)), delay, ds_length)


def _unmeasured(fit: Block) -> Block:
    prior = fit.copy()
    prior[MEASURED], prior[MISFIT], prior[RMS] = 0, 0, np.nan
    return prior
