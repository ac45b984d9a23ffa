"""From the spectra of blackbodies to each pixel's gain, offset and NESR, after Tian et al."""

from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from drengine.model.arrays import Floats
from drengine.steps.simd.lanes import LANES, Block
from drengine.steps.spectra.band_transform import Spectra, as_block
from drengine.steps.spectra.planck import planck
from drengine.steps.spectra.two_point import TwoPoint, channel_noise, smooth, two_point

Pair = tuple[str, str]
"""The names of a hot view and an ambient one."""


class Calibration(NamedTuple):
    """Of one block. Radiance is the real part of `gain` times a spectrum, less `offset`."""

    gain: Block
    offset: Block
    extras: dict[str, Block]


class Blackbodies:
    """Channels that are `stride` apart have independent noise."""

    def __init__(
        self, wavenumber: Floats, kelvins: dict[str, float], smoothing: str, width: int, stride: int
    ) -> None:
        self._smoothing, self._width, self._stride = smoothing, width, stride
        self._radiances = {
            name: planck(wavenumber, kelvin)[:, np.newaxis].astype(np.float32)
            for name, kelvin in kelvins.items()
        }

    def calibrate(
        self,
        views: dict[str, Spectra],
        inner: Pair,
        outer: Pair | None,
        wanted: Collection[str] = (),
    ) -> list[Calibration]:
        """From aligned (scan, channel, pixel) spectra, NaN where they are not usable.

        The `outer` pair is seen through the fore-optics. `wanted` names the extras to keep.
        """
        means = {name: _mean(scans) for name, scans in views.items()}
        extras: dict[str, Callable[[], Spectra | None]] = {"nesr": lambda: nesr}
        internal = self._two_point(means, inner)
        with np.errstate(divide="ignore", invalid="ignore"):
            gain, offset = 1 / internal.responsivity, internal.offset
            calibrated = {name: (views[name] * gain - offset).real for name in inner}
            nesr = _pooled_deviation(list(calibrated.values()))
            if outer:  # Equations 22 and 23.
                seen = {name: (means[name] * gain - offset).real for name in outer}
                optics = self._two_point(seen, outer)
                gain = gain / optics.responsivity
                offset = offset / optics.responsivity + optics.offset
                nesr = None if nesr is None else nesr / np.abs(optics.responsivity)
                extras |= {f"{name}_radiance": seen[name].copy for name in outer}
                extras["fore_optics_gain"] = lambda: optics.responsivity
                extras["fore_optics_offset"] = lambda: optics.offset * optics.responsivity
            extras["gain"] = lambda: np.abs(internal.responsivity)
            extras["offset"] = lambda: internal.offset.real
            for name, scans in calibrated.items():
                extras[f"{name}_radiance"] = partial(_mean, scans)
                extras[f"{name}_scan_radiance"] = scans.view
                extras[f"{name}_nesr"] = partial(_pooled_deviation, [scans])
                extras[f"{name}_nesr_smoothed"] = partial(_smooth_deviation, scans, self._width)
            kept = {name: values for name in wanted if (values := extras[name]()) is not None}
        return [
            Calibration(
                as_block(gain[:, lanes]),
                as_block(offset[:, lanes]),
                {name: values[..., lanes].astype(np.float32) for name, values in kept.items()},
            )
            for lanes in (slice(first, first + LANES) for first in range(0, gain.shape[1], LANES))
        ]

    def _two_point(self, means: dict[str, Spectra], pair: Pair) -> TwoPoint:
        hot, ambient = (means[name] for name in pair)
        noise = channel_noise(np.nan_to_num(hot - ambient), self._stride)
        if self._smoothing != "none":
            hot, ambient = (_smoothed(one, self._smoothing, self._width) for one in (hot, ambient))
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
    if not np.isnan(mean := scans.sum(axis=0) * np.float32(1 / len(scans))).any():
        return mean
    with np.errstate(invalid="ignore"):
        return np.nansum(scans, axis=0) / (~np.isnan(scans)).sum(axis=0, dtype=np.float32)


def _pooled_deviation(views: list[Spectra]) -> Spectra | None:
    """Equation 21, for these blackbodies together, and with S - 1 so that it is not biased."""
    if all(len(scans) < 2 for scans in views):
        return None
    squares = sum(np.nansum((scans - _mean(scans)) ** 2, axis=0) for scans in views)
    freedom = sum(np.isfinite(scans).sum(axis=0) - 1 for scans in views)
    return np.sqrt(squares / np.where(freedom > 0, freedom, np.nan))


def _smooth_deviation(scans: Spectra, width: int) -> Spectra | None:
    """The root of the variance's moving average, over the channels that are not blank."""
    if (deviation := _pooled_deviation([scans])) is None:
        return None
    is_known = np.isfinite(deviation)
    total, count = (
        uniform_filter1d(one.astype(np.float64), width, axis=0, mode="constant")
        for one in (np.where(is_known, deviation**2, 0), is_known)
    )
    return np.where(is_known, np.sqrt(np.abs(total / count)), np.nan)
