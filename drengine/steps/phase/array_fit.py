"""The phase that a whole array shares, which shows even where no pixel can show its own.

The core's spectrum in pixel p, going direction w, is taken to be

    Z(w, k, p) = a(p) T(w, k) exp(-i pi k d(p) / ds),

where a is real and of either sign, and the delay d is a smooth surface. The template T is found as
the pixels' leading eigenvector, and d from each pixel's overlap with it. The pixels' cores are then
added with those signs and delays, and the phase of that one bright core is fitted as any other.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from drengine.model.arrays import Floats, Mask
from drengine.steps.blocks import Indices, flat
from drengine.steps.phase.core_spectrum import CORRELATED_CHANNELS, whitened_spectra
from drengine.steps.phase.fit import (
    DELAY_ERROR,
    FROM_LIGHT,
    MEASURED,
    channel_coefficients,
    delayed_fit,
)
from drengine.steps.phase.fitter import BURST_POWER_RATIO, PhaseFitter
from drengine.steps.phase.sharing import Fits, unmeasured
from drengine.steps.phase.signs import relate, turn_over
from drengine.steps.phase.surface import fit_surface, terms
from drengine.steps.simd.lanes import LANES
from drengine.steps.timelines.lag import phasors

Spectra = NDArray[np.complex64]

_SURE_POWER_RATIO = 50.0
_UNLIKELY = 14.0
_POWER_ITERATIONS = 6
_LEAST_COHERENCE = 8.0
"""Beyond the logarithm of the number of pixels, which a surface can reach in noise."""
_UNSTEADY_SHARE = 0.2
_ROUGH_RAD = 0.6
_SURE_DELAY_RAD, _SURE_ODDS, _LIKELY_ODDS = 0.3, 10.0, 2.0
_PIXELS_AT_ONCE, _SURE_SIGN_RAD = 128, 0.6


@dataclass(frozen=True, eq=False)
class Survey:
    pixels: Indices
    pixel_shape: tuple[int, ...]
    spectra: Spectra
    """(direction, channel, pixel), in units of the noise."""
    cores: Callable[[Indices], NDArray[np.float32]]
    """Gives some columns of those cores, with one direction after the other."""
    changes_sign: Mask


@dataclass(frozen=True, eq=False)
class ArrayPhase:
    fits: Fits
    """(direction, row, pixel)."""
    is_surveyed: bool = False
    is_steady: bool = True
    """Whether the light keeps its sign from scan to scan."""
    note: str = ""
    templates: Fits | None = None
    """(direction, row): the cores that the phase was fitted to."""
    sign_odds: float = 0.0
    """The logarithm of the odds on the overall sign, given that ZPD is likely to be as stated."""
    is_sign_measured: bool = False
    """Whether the burst's envelope alone settles that sign."""


class _Template(NamedTuple):
    """For the pixels as they would be without their own delays."""

    fits: Fits
    """(direction, row, 1), each for a positive spectrum."""
    spectra: NDArray[Any]
    """(direction, channel): the real spectra under those fits."""
    cores: Fits
    surface: Floats
    """The coefficients of the delays."""
    scatter_rad: float
    polarity: float
    """Positive if most of the array's light has the template's sign."""


def stated_phase(fitter: PhaseFitter, delays: Floats) -> ArrayPhase:
    """For positive, symmetric bursts at these (direction, pixel) delays."""
    plain = fitter.plain_fits(len(delays), lanes=1)
    return ArrayPhase(_moved(plain, delays, fitter.ds_length))


def combine_scans(
    fitter: PhaseFitter, cores: Fits, usable: Mask, directions: Sequence[slice], delay: float
) -> tuple[NDArray[np.float32], Spectra, Mask]:
    """From (block, scan, row, lane) cores: each direction's sum and its spectrum, both over their
    noise, and the lanes in which some scans had to be turned over for that."""
    weights, changes_sign = usable.astype(np.float32), np.zeros(usable[:, 0].shape, np.bool_)
    if cores.shape[1] > len(directions):
        spectra = _whitened(fitter, cores, delay)[0] * weights[:, :, np.newaxis]
        power = np.square(np.abs(spectra))
        for scans in directions:
            strongest = power[:, scans].sum(axis=2).argmax(axis=1)[:, None, None]
            model = np.take_along_axis(spectra[:, scans], strongest, axis=1)
            is_opposed = (spectra[:, scans] * model.conj()).real.sum(axis=2) < 0
            is_opposed &= power[:, scans].max(axis=2) > _SURE_POWER_RATIO
            weights[:, scans][is_opposed] = -1
            changes_sign |= is_opposed.any(axis=1)
    sums = [np.einsum("bsrl,bsl->brl", cores[:, one], weights[:, one]) for one in directions]
    spectra, scales = _whitened(fitter, stacked := np.stack(sums, axis=1), delay)
    # Samples near float32's limit overflow. Their pixel must not spoil the others.
    is_sound = np.isfinite(stacked).all(axis=2, keepdims=True) & np.isfinite(spectra).all(
        axis=2, keepdims=True
    )
    whitened = np.where(is_sound, stacked, 0) * np.nan_to_num(scales)[:, :, np.newaxis]
    return whitened, np.where(is_sound, spectra, 0), changes_sign


def fit_array(
    fitter: PhaseFitter, survey: Survey, delays: Floats, keeps_sign: bool, only_lags: bool
) -> ArrayPhase:
    """`delays` are (direction, pixel), as stated. If `only_lags`, so does nothing else tell the
    directions apart."""
    power, ways = np.square(np.abs(survey.spectra)).sum(axis=(0, 1)), np.arange(len(delays))
    is_steady = bool(power @ survey.changes_sign <= _UNSTEADY_SHARE * power.sum())
    stated = replace(stated_phase(fitter, delays), is_surveyed=True, is_steady=is_steady)
    # Light that changes sign has no relation between the sums of the two directions.
    groups = [ways] if is_steady else [*ways[:, np.newaxis]]
    found = [
        _template(fitter, survey, one, delays[one][:, survey.pixels], keeps_sign) for one in groups
    ]
    if not (templates := [one for one in found if one]) or len(templates) < len(found):
        return replace(stated, note="no light is seen, so the stated ZPD stands")
    if keeps_sign and max(one.scatter_rad for one in templates) > _ROUGH_RAD:
        return replace(stated, note="ZPD is not smooth over the array, so signs are uncertain")

    fits = np.concatenate([one.fits for one in templates])
    spectra = np.concatenate([one.spectra for one in templates])
    upwards = relate(fits, fitter.plain_fits(lanes=1), fitter.ds_length).odds[:, 0]
    is_turned = (spectra @ spectra[0] < 0) if is_steady else upwards * upwards[0] < 0
    if only_lags and len(fits) == 2 and fits[:, DELAY_ERROR].max() < _SURE_DELAY_RAD:
        between = relate(fits[1], fits[0], fitter.ds_length).odds[0]
        is_turned[1] = between < 0 if abs(between) > _SURE_ODDS else is_turned[1]
    odds = upwards @ (1 - 2 * is_turned)
    is_negative = odds < 0 if keeps_sign else templates[0].polarity < 0
    is_sure = bool(np.sum(fits[:, DELAY_ERROR].clip(1e-3) ** -2) > _SURE_SIGN_RAD**-2)
    turn_over(fits, (is_turned ^ is_negative)[:, np.newaxis])

    surfaces = np.array([one.surface for one in templates])
    own_delays = surfaces @ terms(np.arange(delays.shape[1]), survey.pixel_shape)
    shape = "a bowl" if surfaces[:, 3:].any() else "a plane" if surfaces[:, 1:].any() else "level"
    note = f"ZPD is {shape} over the array" + ("" if is_steady else "; the light changes sign")
    note += "; its overall sign is uncertain" * bool(keeps_sign and abs(odds) < _LIKELY_ODDS)
    fits = _moved(unmeasured(fits), delays + own_delays, fitter.ds_length)
    cores = np.concatenate([one.cores for one in templates])
    return replace(
        stated,
        fits=fits,
        note=note,
        templates=cores,
        sign_odds=abs(float(odds)),
        is_sign_measured=is_sure,
    )


def brightest_fits(fitter: PhaseFitter, survey: Survey, phase: ArrayPhase) -> tuple[Fits, Fits]:
    """A block of fits for each direction, and their spectra: of the array, and its best pixels."""
    order = np.argsort(-np.square(np.abs(survey.spectra)).sum(axis=(0, 1)), kind="stable")
    places = np.sort(np.resize(order, LANES))
    cores = survey.cores(places).reshape(len(survey.spectra), -1, LANES).copy()
    expected = np.ascontiguousarray(phase.fits[:, :, survey.pixels[places]])
    if phase.templates is not None:
        cores[:, :, 0] = phase.templates
        expected[:, :, 0] = np.median(phase.fits, axis=2)
    return fitter.fit_blocks(cores, expected)


def _whitened(fitter: PhaseFitter, cores: Fits, delay: float) -> tuple[Spectra, Fits]:
    low, high, shape = fitter.channels.start, fitter.channels.stop - 1, cores.shape[:2]
    delay = float(np.clip(delay, -fitter.ds_length / 2, fitter.ds_length / 2))
    parts, scales = whitened_spectra(flat(cores), delay, low, high, fitter.fourier)
    spectra = parts[:, 0::2] + 1j * parts[:, 1::2]
    return spectra.astype(np.complex64, copy=False).reshape(*shape, -1, LANES), scales.reshape(
        *shape, LANES
    )


def _moved(fits: Fits, delays: Floats, ds_length: int) -> Fits:
    """From one fit for each direction to one for each pixel too."""
    copies = np.repeat(fits, delays.shape[1], axis=2)
    return np.array([delayed_fit(*pair, ds_length) for pair in zip(copies, delays, strict=True)])


def _undelayed(spectra: Spectra, channels: Indices, delays: Floats, ds_length: int) -> Spectra:
    """(direction, channel, pixel) spectra, less (direction, pixel) delays."""
    delays = delays[:, :1] if not np.ptp(delays, axis=1).any() else delays
    angles = np.pi / ds_length * channels[:, np.newaxis] * delays[:, np.newaxis]
    return spectra * phasors(angles).astype(np.complex64, copy=False)


def _template(
    fitter: PhaseFitter, survey: Survey, ways: Indices, stated: Floats, is_signed: bool
) -> _Template | None:
    """None if there is no light."""
    ds_length, basis = fitter.ds_length, terms(survey.pixels, survey.pixel_shape)
    channels, surface = np.arange(ds_length + 1)[fitter.channels], np.zeros(len(basis))
    measured = survey.spectra[ways]
    peak = np.square(np.abs(measured)).max(axis=1).min(axis=0).max()
    is_seen = peak > (BURST_POWER_RATIO if len(ways) > 1 else _SURE_POWER_RATIO)
    # Over a wide band, a pixel overlaps the template only once its delay is nearly right.
    for _ in range(2):
        spectra = _undelayed(measured, channels, stated + surface @ basis, ds_length)
        template = _leading_vector(spectra.reshape(-1, len(survey.pixels)))
        overlaps = template.conj() @ spectra.reshape(len(template), -1)
        coefficients, amplitudes, coherence, scatter_rad = fit_surface(
            overlaps * np.sqrt(2 / CORRELATED_CHANNELS), basis
        )
        is_seen |= coherence > _LEAST_COHERENCE + np.log(len(survey.pixels))
        if not is_seen:  # Light that is the same everywhere may still show in the plain mean.
            amplitudes = np.ones(len(survey.pixels))
            break
        centre = np.tile(channels, len(ways)) @ np.square(np.abs(template))
        surface[1:] -= coefficients[1:] * ds_length / (np.pi * centre)
        if not coefficients[1:].any():
            break
    surface[0] -= np.average(surface @ basis, weights=amplitudes**2 + 1e-30)

    total = np.zeros((len(ways), ds_length + 1), np.complex128)
    every, delays = np.arange(ds_length + 1), stated + surface @ basis
    # The faintest, which together hold a hundredth of the signal's power, are not worth adding.
    order = np.argsort(amplitudes**2)
    used = np.sort(order[np.cumsum(amplitudes[order] ** 2) >= 0.01 * amplitudes @ amplitudes])
    for places in np.array_split(used, len(used) // _PIXELS_AT_ONCE + 1):
        cores = survey.cores(places).reshape(len(survey.spectra), 2 * ds_length, -1)[ways]
        whole = _undelayed(scipy.fft.rfft(cores, axis=1), every, delays[:, places], ds_length)
        total += whole @ amplitudes[places].astype(np.float32)
    cores = np.repeat(scipy.fft.irfft(total)[:, :, np.newaxis], LANES, axis=2).astype(np.float32)
    plain = fitter.plain_fits(len(ways))
    plain[:, FROM_LIGHT] = is_signed  # Then a change of sign is likelier than a burst elsewhere.
    # Noise reaches this in every direction once in a million tries.
    least = min(np.log(len(channels)) + _UNLIKELY / len(ways), BURST_POWER_RATIO)
    fits, clear = fitter.fit_blocks(cores, plain, least)
    if not fits[:, MEASURED, 0].all():
        return None
    fits = fits[:, :, :1].copy()
    fits[:, DELAY_ERROR] *= 2  # Weights from the data make the sum look surer than it is.
    phases = [polyval(every, channel_coefficients(fit)[:, 0]) for fit in fits]
    real = ((clear[:, 0::2, 0] + 1j * clear[:, 1::2, 0]) * np.exp(-1j * np.array(phases))).real
    return _Template(
        fits,
        real,
        cores[:, :, 0],
        surface,
        scatter_rad,
        float(np.sign(amplitudes) @ np.minimum(amplitudes**2, _SURE_POWER_RATIO)),
    )


def _leading_vector(columns: Spectra) -> Spectra:
    vector = columns[:, np.square(np.abs(columns)).sum(axis=0).argmax()]
    for _ in range(_POWER_ITERATIONS):
        vector = vector / max(float(np.linalg.norm(vector)), 1e-30)
        overlaps = vector.conj() @ columns
        vector = columns @ (overlaps.conj() / max(float(np.abs(overlaps).max()), 1e-30))
    return vector / max(float(np.linalg.norm(vector)), 1e-30)
