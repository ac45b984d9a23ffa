"""Decides which phase each scan of a pixel gets: its own, its direction's, or a borrowed one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drengine.steps.blocks import flat
from drengine.steps.phase.fit import AREA, AREA_SIGMA, DELAY, MEASURED, MISFIT, RMS
from drengine.steps.phase.fitter import BURST_POWER_RATIO, PhaseFitter
from drengine.steps.simd.lanes import LANES

Fits = NDArray[np.float32]

_OWN_POWER_RATIO = 1000.0
"""A phase fitted to one fainter scan follows its noise, and would bias the spectrum upwards. So it
is taken only if the shared one clearly does not fit, as when ZPD wanders."""
_DIM_RATIO = 100.0


class Phases(NamedTuple):
    """Each array is (block, scan, row, lane)."""

    fits: Fits
    cores: NDArray[np.float32]
    """The samples that the phase came from."""
    spectra: NDArray[np.float32]
    """Their complex spectra, as `PhaseFitter.fit_blocks` gives them."""
    shared: Fits
    """A fit for each direction, of the sum of its scans."""
    is_own: NDArray[np.bool_]
    """(block, scan, lane): where a scan has a fit of its own, rather than its direction's."""


def measure_phases(
    fitter: PhaseFitter,
    cores: NDArray[np.float32],
    usable: NDArray[np.bool_],
    directions: Sequence[slice],
    fallbacks: Fits,
) -> Phases:
    """A phase for each of the `cores`. `fallbacks` are (block, direction, row, lane)."""

    def measure(cores: Fits, fallbacks: Fits, sure_ratio: float) -> tuple[Fits, Fits, Fits]:
        fits, spectra = fitter.fit_blocks(
            flat(cores), flat(fallbacks), BURST_POWER_RATIO, sure_ratio
        )
        return fits.reshape(fallbacks.shape), cores, spectra.reshape(*cores.shape[:2], -1, LANES)

    if cores.shape[1] == 1:
        only = measure(cores, fallbacks, _DIM_RATIO)
        return Phases(*only, only[0].copy(), np.zeros_like(usable))
    # Lag moves the burst one way going out and the other coming back, so each has its own mean.
    counted = cores if usable.all() else np.where(usable[:, :, np.newaxis], cores, 0)
    sums = [counted[:, scans].sum(axis=1) for scans in directions]
    shared = measure(np.stack(sums, axis=1), fallbacks, _DIM_RATIO)
    fits = shared[0]
    # Light shows in both directions. What shows in one is an accident.
    is_used = np.stack([usable[:, scans].any(axis=1) for scans in directions], axis=1)
    is_accident = (is_used & (fits[:, :, MEASURED] == 0)).any(axis=1)
    areas = fits[:, :, AREA_SIGMA].copy()
    np.copyto(fits, fallbacks, where=is_accident[:, None, None])
    fits[:, :, AREA_SIGMA] = areas

    own = measure(
        cores, unmeasured(fits[:, ways_of(directions, usable.shape[1])]), _OWN_POWER_RATIO
    )
    bright = (own[0][:, :, MEASURED] > 0) & usable
    bright &= 3 * bright.sum(axis=1, keepdims=True) > usable.sum(axis=1, keepdims=True)
    if not bright.all():
        for way, scans in enumerate(directions):
            for ours, theirs in zip(own, shared, strict=True):
                if bright.any():
                    np.copyto(ours[:, scans], theirs[:, way, None], where=~bright[:, scans, None])
                else:
                    ours[:, scans] = theirs[:, way, None]
    return Phases(*own, fits, bright)


def ways_of(directions: Sequence[slice], scans: int) -> NDArray[np.int64]:
    """Which of `directions` each scan is in."""
    return np.repeat(np.arange(len(directions)), [len(range(scans)[one]) for one in directions])


def summarise(fits: Fits, usable: NDArray[np.bool_], directions: Sequence[slice]) -> Fits:
    """One fit for each direction: that of its first usable scan, with the means of all."""
    if fits.shape[1] == len(directions):
        return fits
    summaries, rows = [], [DELAY, RMS, MISFIT]
    for scans in directions:
        counted = usable[:, scans] | ~usable[:, scans].any(axis=1, keepdims=True)
        first = counted.argmax(axis=1)[:, None, None]
        summary = np.take_along_axis(fits[:, scans], first, axis=1)[:, 0]
        summary[:, rows] = np.mean(fits[:, scans][:, :, rows], axis=1, where=counted[:, :, None])
        summaries.append(summary)
    return np.stack(summaries, axis=1)


def unmeasured(fits: Fits) -> Fits:
    """Fits, whose rows are on the last axis but one, as fallbacks for other scans or pixels."""
    fallbacks = fits.copy()
    fallbacks[..., [MEASURED, MISFIT, AREA, AREA_SIGMA], :], fallbacks[..., RMS, :] = 0, np.nan
    return fallbacks
