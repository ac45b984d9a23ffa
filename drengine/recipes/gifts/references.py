"""The paper's second block: from the blackbody views to each pixel's gain, offset and NESR."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import Floats
from drengine.model.errors import BadParameterError
from drengine.model.parameters import Parameters
from drengine.model.quality import Quality
from drengine.recipes.gifts.interferograms import Interferograms
from drengine.recipes.gifts.spectra import Spectra, as_block
from drengine.recipes.gifts.survey import Survey
from drengine.recipes.gifts.views import EXTENDED, INTERNAL
from drengine.steps.blocks import Flags, Indices
from drengine.steps.simd.lanes import LANES, Block
from drengine.steps.spectra.chirp_z import Chirps
from drengine.steps.spectra.planck import planck
from drengine.steps.spectra.two_point import TwoPoint, channel_noise, smooth, two_point


@dataclass(frozen=True, eq=False)
class Calibration:
    """Of one block. Radiance is the real part of `gain` times a spectrum, less `offset`."""

    gain: Block
    offset: Block
    nesr: Block | None
    flags: Flags
    extras: dict[str, Block]


def lane_factors(survey: Survey, pixels: Indices) -> Floats:
    if survey.factors is None:
        return np.ones(pixels.shape)
    return np.nan_to_num(survey.factors[pixels], nan=1.0)


def turning_angles(survey: Survey, factors: Floats, shift: float) -> NDArray[np.float32]:
    """(channel, pixel) angles that undo a shift, which is a little less off the axis."""
    return np.outer(2 * np.pi * shift * survey.transform.turns, factors).astype(np.float32)


class References:
    """`shifts` are those of each view's scans from the hot view's first."""

    def __init__(
        self,
        views: dict[str, Interferograms],
        shifts: dict[str, Floats],
        survey: Survey,
        parameters: Parameters,
    ) -> None:
        self._views, self._shifts = views, shifts
        self._survey, self._parameters = survey, parameters
        wavenumber, width = survey.transform.wavenumber, parameters.smoothing_channels
        if parameters.smoothing != "none" and not (width % 2 and width <= len(wavenumber)):
            raise BadParameterError(
                f"smoothing_channels must be odd, and at most the band's {len(wavenumber)}"
            )
        self._radiances = {
            name: planck(wavenumber, kelvin)[:, np.newaxis].astype(np.float32)
            for name, kelvin in survey.temperatures_k.items()
        }

    def calibrate(self, groups: Indices, chirps: list[Chirps]) -> list[Calibration]:
        scans, means, flags = {}, {}, np.zeros(groups.size, np.uint16)
        for name in self._views:
            scans[name], means[name], found = self._average(name, groups, chirps)
            flags |= found.ravel()
        internal = self._two_point(means, INTERNAL)
        with np.errstate(divide="ignore", invalid="ignore"):
            gain, offset = 1 / internal.responsivity, internal.offset
            calibrated = {name: (scans[name] * gain - offset).real for name in INTERNAL}
            nesr = _pooled_deviation(list(calibrated.values()))
            if EXTENDED[0] in means:  # Equations 22 and 23.
                seen = {name: (means[name] * gain - offset).real for name in EXTENDED}
                optics = self._two_point(seen, EXTENDED)
                gain = gain / optics.responsivity
                offset = offset / optics.responsivity + optics.offset
                nesr = None if nesr is None else nesr / np.abs(optics.responsivity)
        is_blank = np.isnan(gain)
        flags[is_blank.any(axis=0)] |= Quality.NO_RESPONSE.value
        flags[is_blank.all(axis=0)] = Quality.DEAD | Quality.NO_RESPONSE
        extras = {}
        if self._parameters.keep_references:
            extras = {f"{name}_radiance": _mean(calibrated[name]) for name in INTERNAL}
            extras |= {"gain": np.abs(internal.responsivity), "offset": internal.offset.real}
        return [
            Calibration(
                as_block(gain[:, lanes]),
                as_block(offset[:, lanes]),
                None if nesr is None else nesr[:, lanes].astype(np.float32),
                flags[lanes],
                {name: values[:, lanes] for name, values in extras.items()},
            )
            for lanes in (slice(first, first + LANES) for first in range(0, groups.size, LANES))
        ]

    def _average(
        self, name: str, groups: Indices, chirps: list[Chirps]
    ) -> tuple[Spectra, Spectra, Flags]:
        """Aligned scans, NaN where they are not usable; their mean; and flags."""
        spectra, usable, flags = self._survey.transform.of_view(self._views[name], groups, chirps)
        factors = lane_factors(self._survey, groups.ravel())
        for spectrum, shift in zip(spectra, self._shifts[name], strict=True):
            if shift:
                spectrum *= np.exp(1j * turning_angles(self._survey, factors, shift))
        if self._parameters.route == "phase_first":
            spectra.imag = 0
        np.copyto(spectra, np.nan, where=~usable[:, np.newaxis])
        return spectra, _mean(spectra), flags

    def _two_point(self, means: dict[str, Spectra], pair: tuple[str, str]) -> TwoPoint:
        parameters, (hot, ambient) = self._parameters, (means[name] for name in pair)
        stride = parameters.zero_fill * (1 if parameters.apodization == "none" else 2)
        noise = channel_noise(np.nan_to_num(hot - ambient), stride)
        if parameters.smoothing != "none":
            hot, ambient = (
                _smoothed(view, parameters.smoothing, parameters.smoothing_channels)
                for view in (hot, ambient)
            )
        return two_point(hot, ambient, self._radiances[pair[0]], self._radiances[pair[1]], noise)


def _smoothed(spectra: Spectra, method: str, width: int) -> Spectra:
    """Channels within reach of a blank one are left as they are."""
    is_blank = np.isnan(spectra)
    near_blank = smooth(is_blank.astype(np.float32), "moving_average", width).real
    smoothed = smooth(np.nan_to_num(spectra), method, width)
    return np.where(
        np.abs(near_blank) > 1e-4, spectra, smoothed if spectra.dtype.kind == "c" else smoothed.real
    )


def _mean(scans: Spectra) -> Spectra:
    with np.errstate(invalid="ignore"):
        return np.nansum(scans, axis=0) / (~np.isnan(scans)).sum(axis=0, dtype=np.float32)


def _pooled_deviation(views: list[Spectra]) -> Spectra | None:
    """Equation 21, for both blackbodies together, and with S - 1 so that it is not biased."""
    if all(len(scans) < 2 for scans in views):
        return None
    squares = sum(np.nansum((scans - _mean(scans)) ** 2, axis=0) for scans in views)
    freedom = sum(np.isfinite(scans).sum(axis=0) - 1 for scans in views)
    return np.sqrt(squares / np.where(freedom > 0, freedom, np.nan))
