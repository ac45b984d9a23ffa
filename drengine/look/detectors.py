"""Detectors that form no grid, such as SPIRE's: their bands, and their places on the sky."""

from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from drengine.model.arrays import Floats, Mask
from drengine.model.dataset import Dataset
from drengine.model.spectra import detector_names, recorded

_BAND_NAMES = {2: ("lower", "upper"), 3: ("lower", "middle", "upper")}
_FILLED_SHARE = 0.92
"""Of the distance between neighbours."""


@dataclass(frozen=True, eq=False)
class Places:
    """In arcseconds, for each detector of the flattened array. NaN where it is not known."""

    east: Floats
    north: Floats
    diameter: Floats
    """At which neighbours of one band nearly touch."""

    @property
    def reach(self) -> float:
        """Half the side of a square that holds them all."""
        furthest = np.maximum(np.abs(self.east), np.abs(self.north)) + 0.7 * self.diameter
        return float(np.nanmax(furthest))


@dataclass(frozen=True, eq=False)
class Band:
    name: str
    members: Mask


def is_list(result: Dataset) -> bool:
    """Its last axis counts detectors, and any before that counts pointings."""
    is_spire = recorded(result).get("recipe") == "spire"
    return "sky_grid" not in result and result["spectrum"].ndim in ((2, 3) if is_spire else (2,))


def shared_start(names: list[str]) -> str:
    """SLW, of SLWB2 and SLWC3."""
    alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in alike)


def bands_of(result: Dataset) -> list[Band]:
    """Detectors that see different channels cannot share a colour scale. Empty if all are alike."""
    wavenumber = result["wavenumber"]
    has_value = np.isfinite(result["spectrum"].reshape(len(wavenumber), -1))
    is_live = has_value.any(axis=0)
    low, high = (
        wavenumber[has_value.argmax(axis=0)],
        wavenumber[::-1][has_value[::-1].argmax(axis=0)],
    )
    if not is_live.any():
        return []
    middles = np.sort((low + high)[is_live] / 2)
    starts = middles[1:][np.diff(middles) > np.median((high - low)[is_live]) / 2]
    if len(starts) + 1 not in _BAND_NAMES:
        return []
    number, bands = np.searchsorted(starts, (low + high) / 2, "right"), []
    names = np.array(detector_names(result))
    for one, otherwise in enumerate(_BAND_NAMES[len(starts) + 1]):
        members = is_live & (number == one)
        shared = shared_start(names[members].tolist()) if len(names) else ""
        bands.append(Band(shared or f"{otherwise} band", members))
    return bands


def places_of(result: Dataset, bands: list[Band]) -> Places | None:
    """From the middle of the detectors. None unless they lie at several places."""
    from scipy.spatial import KDTree

    shape = result["spectrum"].shape[1:]
    if not all(name in result and result[name].shape == shape for name in ("ra", "dec")):
        return None
    ra, dec = (np.radians(result[name].ravel().astype(np.float64)) for name in ("ra", "dec"))
    if not (is_known := np.isfinite(ra) & np.isfinite(dec)).any():
        return None
    turned = np.angle(np.exp(1j * (ra - ra[is_known][0])))  # RA may pass through zero.
    offsets = 3600 * np.degrees([turned * np.cos(dec[is_known].mean()), dec])
    offsets = np.where(is_known, offsets - offsets[:, is_known].mean(axis=1, keepdims=True), np.nan)
    diameter = np.full(len(ra), np.nan)
    for members in is_known, *(band.members & is_known for band in bands):
        if len(points := np.unique(offsets.T[members].round(2), axis=0)) > 1:
            diameter[members] = _FILLED_SHARE * np.median(KDTree(points).query(points, 2)[0][:, 1])
    return Places(offsets[0], offsets[1], diameter) if np.isfinite(diameter).any() else None
