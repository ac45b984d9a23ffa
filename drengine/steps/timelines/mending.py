"""Mends one detector's samples in time: section 3.1 of Fulton et al., for any recipe."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import Floats, Mask
from drengine.model.errors import BadDataError
from drengine.model.parameters import Parameters
from drengine.model.quality import Quality
from drengine.steps.interferograms.jumps import find_steps
from drengine.steps.timelines.clipping import find_clipped, rebuild_runs
from drengine.steps.timelines.gaps import bridge
from drengine.steps.timelines.lag import without_lag
from drengine.steps.timelines.overrange import straighten
from drengine.steps.timelines.wavelet_glitch import USUAL_WAVELETS, Wavelets, find_glitches, rebuild

_LEAST_SAMPLES = 100
_LONGEST_LAG_S = 1.0


@dataclass(frozen=True)
class Mending:
    """What to do. `lag` is the sample rate, the time constant, and the two filters' cut-offs."""

    deglitches: bool = False
    repairs_clipping: bool = False
    limits: tuple[float, float] | None = None
    """Of the digitiser. Without them, clipping is told from values that pile up."""
    linearise: Callable[[Floats], Floats] | None = None
    remove_spikes: Callable[[Floats], Floats] | None = None
    """The wavelets miss glitches that are smaller than the fringes under them."""
    lag: tuple[float, float, float, float] | None = None
    mends_jumps: bool = False
    restores_amplitude: bool = False
    """Not where a measured response, which holds that loss, is divided out later."""
    wavelets: Wavelets = USUAL_WAVELETS
    valid_range: tuple[float, ...] | None = None
    """Of `linearise`. What lies beyond is mended along with the clipping."""


@dataclass(eq=False)
class Timeline:
    samples: Floats
    is_glitch: Mask
    is_lost: Mask
    """Clipped or missing beyond repair. Such samples hold a stand-in."""
    flags: Quality


WAVELET_PARAMETERS = (
    "wavelet_scales",
    "wavelet_scale_count",
    "holder_range",
    "wavelet_correlation",
)


def wavelets_of(parameters: Parameters) -> Wavelets:
    return Wavelets(*(getattr(parameters, name) for name in WAVELET_PARAMETERS))


def checked_time_constants_s(constants_s: Floats) -> Floats:
    if (np.abs(constants_s) > _LONGEST_LAG_S).any():
        raise BadDataError("time_constant must be in seconds")
    return constants_s


def mend(recorded: NDArray[np.generic], plan: Mending) -> Timeline | None:
    """None for a detector that is flat or mostly missing."""
    samples = np.array(recorded, np.float64)
    is_missing = ~np.isfinite(samples)
    good = samples[~is_missing]
    if 2 * len(good) < max(len(samples), 2 * _LEAST_SAMPLES) or good.min() == good.max():
        return None
    is_clipped = np.zeros_like(is_missing)
    if plan.repairs_clipping:
        low, high = plan.limits or (0, 0)
        is_clipped = (samples <= low) | (samples >= high) if plan.limits else find_clipped(samples)
    bridge(samples, is_missing)
    is_jump, is_glitch, is_beyond = np.zeros((3, len(samples)), np.bool_)
    if plan.mends_jumps:
        steps = find_steps(samples)
        samples, is_jump[1:] = samples - steps, steps[1:] != steps[:-1]
    if plan.deglitches:
        peaks, noise = find_glitches(samples, is_clipped, plan.wavelets)
        is_glitch = rebuild(samples, peaks, is_clipped, noise)
        is_clipped &= ~is_glitch
    if plan.linearise:
        samples = plan.linearise(samples)
        is_missing |= ~np.isfinite(samples)
        if is_missing.all():
            return None
        bridge(samples, is_missing)
    is_sure = True
    if plan.repairs_clipping and plan.valid_range:
        (low, high), is_bad = plan.valid_range, is_clipped | is_missing
        excess = np.array(recorded, np.float64)
        excess = np.where(is_bad | is_glitch, 0, excess - excess.clip(low, high))
        if (is_beyond := excess != 0).any():
            is_as_clipped, is_sure = straighten(samples, excess, is_bad)
            is_clipped |= is_as_clipped
            is_sure &= not (is_jump & is_beyond).any()  # A bent burst can pass for a jump.
    is_lost = rebuild_runs(samples, is_clipped | is_missing)
    if plan.remove_spikes:
        cleaned = plan.remove_spikes(samples)
        samples, is_glitch = cleaned, is_glitch | (cleaned != samples)
    if plan.lag:
        samples = without_lag(samples, *plan.lag, restores_amplitude=plan.restores_amplitude)
    found = {
        Quality.DEGLITCHED: is_glitch,
        Quality.FLUX_JUMP: is_jump,
        Quality.REPAIRED: is_missing & ~is_lost,
        Quality.GAP: is_missing & is_lost,
        Quality.TRUNCATED: is_clipped | is_beyond,
        Quality.TRUNCATED_UNCORRECTED: is_clipped & is_lost,
        Quality.SUSPECT: np.array([not is_sure]),
    }
    return Timeline(samples, is_glitch, is_lost, Quality(sum(f for f in found if found[f].any())))


def mend_apart(
    recorded: NDArray[np.generic], stretches: list[slice], plan: Mending
) -> Timeline | None:
    """Each stretch by itself, since time has passed between them. They are put on one level."""
    pieces = [mend(recorded[rows], plan) for rows in stretches]
    if len(pieces) == 1 or not any(pieces):
        return pieces[0]
    is_glitch, is_lost = np.zeros(len(recorded), np.bool_), np.ones(len(recorded), np.bool_)
    whole = Timeline(np.zeros(len(recorded)), is_glitch, is_lost, Quality(0))
    for rows, piece in zip(stretches, pieces, strict=True):
        if piece:
            whole.samples[rows] = piece.samples - np.median(piece.samples)
            is_glitch[rows], is_lost[rows] = piece.is_glitch, piece.is_lost
            whole.flags |= piece.flags
    return whole
