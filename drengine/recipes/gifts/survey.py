"""What the blackbody views decide for every scene, from a look at a few of their pixels."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import Floats
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.parameters import Parameters
from drengine.model.quality import Quality
from drengine.recipes.budget import check_size
from drengine.recipes.context import Context
from drengine.recipes.gifts.interferograms import Interferograms, Sampling
from drengine.recipes.gifts.inventory import Inventory, take_inventory
from drengine.recipes.gifts.sampling import choose_sampling
from drengine.recipes.gifts.spectra import BandTransform, Spectra
from drengine.recipes.gifts.views import INTERNAL, SCENE, temperatures_k
from drengine.recipes.recording import Recording
from drengine.recipes.signal import spread_sample
from drengine.recipes.tables import numbers, off_axis_map
from drengine.steps.blocks import Indices, group_pixels
from drengine.steps.phase.alignment import advance, shift_between_scans
from drengine.steps.simd.lanes import LANES
from drengine.steps.spectra.chirp_z import over_padded

_BAND_SHARE_OF_PEAK = 0.03
_BAND_OVER_NOISE = 8.0
_EVEN_STEPS = 0.01
_WORKING_CHANNELS = 20 * LANES
_PLAIN = {"route": "complex", "decimation": 1, "zero_fill": 1, "apodization": "hann"}


@dataclass(frozen=True, eq=False)
class Probe:
    """One view's mean spectrum in the probe pixels, with its scans shifted onto the first."""

    mean: Spectra
    is_sound: NDArray[np.bool_]
    scan_shifts: Floats


@dataclass(frozen=True, eq=False)
class Survey:
    sampling: Sampling
    band: tuple[float, ...]
    temperatures_k: dict[str, float]
    factors: Floats | None
    """Each pixel's share of the nominal OPD."""
    transform: BandTransform
    inventory: Inventory
    probe_pixels: Indices
    probe_transform: BandTransform
    probes: dict[str, Probe]


def survey_references(
    views: dict[str, Recording], calibration: Dataset, parameters: Parameters, context: Context
) -> Survey:
    temperatures, hot = temperatures_k(calibration, parameters), views["hot"].signal
    if not len(hot.live):
        raise BadDataError(f"'hot' in the calibration {calibration.name} is flat in every pixel")
    [pixels] = group_pixels(spread_sample(hot.live))
    sampling = choose_sampling(views, calibration, pixels, parameters, context)
    references = {
        name: Interferograms(name, view, sampling, parameters, context)
        for name, view in views.items()
        if name != SCENE
    }
    plain = parameters.model_copy(update=_PLAIN)
    band = _stated_band(calibration, parameters) or _find_band(references, sampling, pixels, plain)
    _check_folding(band, sampling, views[SCENE])
    channels = (band[1] - band[0]) / sampling.nyquist * sampling.half_length * parameters.zero_fill
    size_bytes = 4 * math.ceil(channels) * max(6 * hot.cube.shape[1], _WORKING_CHANNELS)
    check_size(f"a calibration of {channels:.0f} channels", size_bytes, parameters, context)

    factors = _off_axis_factors(calibration, hot.pixel_shape, sampling, parameters)
    least_factor = 1.0 if factors is None else min(float(np.nanmin(factors)), 1.0)
    transform = BandTransform(sampling, band, least_factor, parameters)
    probe_transform = BandTransform(sampling, band, 1.0, plain)
    probes = {
        name: probe(view, pixels, probe_transform, parameters.align_views)
        for name, view in references.items()
    }
    inventory = take_inventory(views["hot"], sampling.zeros_cm["hot"], transform.turns, parameters)
    return Survey(
        sampling, band, temperatures, factors, transform, inventory, pixels, probe_transform, probes
    )


def probe(view: Interferograms, pixels: Indices, transform: BandTransform, aligns: bool) -> Probe:
    """On the nominal scale, where a shift turns every pixel alike."""
    chirps = [transform.chirps(np.ones(LANES))]
    spectra, usable, [flags] = transform.of_view(view, pixels[np.newaxis], chirps)
    spectra, shifts = spectra.astype(np.complex128), np.zeros(len(spectra))
    for number in range(1, len(spectra) if aligns else 0):
        both = usable[0] & usable[number]
        shifts[number] = shift_between_scans(
            spectra[0] * both, spectra[number] * both, transform.turns
        )
    total = (spectra * advance(transform.turns, shifts)).sum(axis=0, where=usable[:, np.newaxis])
    is_sound = flags & (Quality.DEAD | Quality.GAP).value == 0
    return Probe(total / np.maximum(usable.sum(axis=0), 1), is_sound, shifts)


def _stated_band(calibration: Dataset, parameters: Parameters) -> tuple[float, ...] | None:
    if parameters.band or "band" not in calibration:
        return parameters.band
    return Parameters.parse({"band": numbers(calibration, "band").ravel().tolist()}).band


def _find_band(
    views: dict[str, Interferograms], sampling: Sampling, pixels: Indices, plain: Parameters
) -> tuple[float, ...]:
    """Where the two blackbodies differ. Weighting by wavenumber keeps drift from counting."""
    transform = BandTransform(sampling, (0, sampling.nyquist), 1.0, plain)
    hot, ambient = (np.abs(probe(views[name], pixels, transform, True).mean) for name in INTERNAL)
    contrast = np.median(np.abs(hot - ambient), axis=1)
    weighted = contrast * transform.wavenumber
    is_lit = (weighted > _BAND_SHARE_OF_PEAK * weighted.max()) & (
        contrast > _BAND_OVER_NOISE * np.quantile(contrast, 0.1)
    )
    if is_lit.sum() < 3:
        raise BadDataError("the hot and ambient views do not differ, so they show no responsivity")
    low, high = transform.wavenumber[np.flatnonzero(is_lit)[[0, -1]]]
    return float(low), float(high)


def _check_folding(band: tuple[float, ...], sampling: Sampling, scene: Recording) -> None:
    zone = int(band[0] / sampling.nyquist + 1e-9)
    if band[1] > (zone + 1) * sampling.nyquist * (1 + 1e-9):
        raise BadParameterError(
            f"band crosses {(zone + 1) * sampling.nyquist:g} cm-1, a multiple of the Nyquist "
            "frequency, so it folds onto itself"
        )
    for scan in scene.scans if zone else ():
        steps = (scan.position - sampling.zeros_cm[SCENE]) / sampling.step_cm
        if np.abs(steps - np.rint(steps)).max() > _EVEN_STEPS:
            raise BadDataError("a band beyond the Nyquist frequency needs evenly spaced positions")


def _off_axis_factors(
    calibration: Dataset, shape: tuple[int, ...], sampling: Sampling, parameters: Parameters
) -> Floats | None:
    if "off_axis" in calibration:
        factors = off_axis_map(calibration, "off_axis", shape)
    elif parameters.pixel_angle_mrad:
        axis = parameters.optical_axis or [(length - 1) / 2 for length in shape]
        if len(axis) != len(shape):
            raise BadParameterError(f"optical_axis must be a place among pixels of shape {shape}")
        offsets = np.indices(shape).reshape(len(shape), -1 if shape else 1) - np.c_[list(axis)]
        factors = np.cos(1e-3 * parameters.pixel_angle_mrad * np.linalg.norm(offsets, axis=0))
        if factors.min() < 0.5:
            raise BadParameterError("pixel_angle_mrad puts some pixels over 60 degrees off axis")
    else:
        return None
    if parameters.over_padding:
        length = 2 * sampling.half_length * parameters.zero_fill
        return over_padded(factors, length, parameters.over_padding)
    return factors
