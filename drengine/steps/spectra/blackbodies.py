"""From the spectra of blackbodies to each pixel's gain, offset and NESR, after Tian et al."""

from typing import NamedTuple

import numpy as np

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
        self, views: dict[str, Spectra], inner: Pair, outer: Pair | None, with_references: bool
    ) -> list[Calibration]:
        """From aligned (scan, channel, pixel) spectra, NaN where they are not usable.

        The `outer` pair is seen through the fore-optics.
        """
        means, extras = {name: _mean(scans) for name, scans in views.items()}, {}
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
        if with_references:
            extras = {f"{name}_radiance": _mean(calibrated[name]) for name in inner}
            extras |= {"gain": np.abs(internal.responsivity), "offset": internal.offset.real}
        if nesr is not None:
            extras["nesr"] = nesr
        return [
            Calibration(
                as_block(gain[:, lanes]),
                as_block(offset[:, lanes]),
                {name: values[:, lanes].astype(np.float32) for name, values in extras.items()},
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
    """Equation 21, for both blackbodies together, and with S - 1 so that it is not biased."""
    if all(len(scans) < 2 for scans in views):
        return None
    squares = sum(np.nansum((scans - _mean(scans)) ** 2, axis=0) for scans in views)
    freedom = sum(np.isfinite(scans).sum(axis=0) - 1 for scans in views)
    return np.sqrt(squares / np.where(freedom > 0, freedom, np.nan))
