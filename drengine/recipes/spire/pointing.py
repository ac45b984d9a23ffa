"""Where each detector looked in each scan, and which scans make one building block."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import Floats
from drengine.model.errors import BadDataError
from drengine.recipes.clocks import checked_clock
from drengine.recipes.spire.calibration import Calibration
from drengine.recipes.spire.observation import Observation

ARCSEC = np.pi / 648_000
_SAME_POINTING_ARCSEC = 3.0


@dataclass(frozen=True, eq=False)
class Pointing:
    blocks: list[NDArray[np.int64]]
    """The scans at each position of the telescope and the beam-steering mirror."""
    directions: Floats | None
    """(block, detector, 3) unit vectors."""


def find_pointing(observation: Observation, calibration: Calibration) -> Pointing:
    dataset, detectors = observation.dataset, observation.signal.cube.shape[1]
    if "ra" not in dataset and "dec" not in dataset:
        return Pointing([np.arange(len(observation.sweeps))], None)
    ra, dec = (np.atleast_1d(dataset[name]) for name in ("ra", "dec"))
    is_numeric = {ra.dtype.kind, dec.dtype.kind} <= set("iuf")
    if not is_numeric or ra.shape != dec.shape or ra[0].size not in (1, detectors):
        raise BadDataError(
            f"ra and dec must both be degrees, as (sample) or (sample, {detectors}), "
            f"not {ra.shape} and {dec.shape}"
        )
    clock_s = checked_clock(
        dataset, "pointing_time" if "pointing_time" in dataset else "time", len(ra)
    )
    means = []
    for sweep in observation.sweeps:
        first, stop = np.searchsorted(clock_s, sweep.span_s)
        rows = slice(first, stop, (stop - first) // 256 + 1)
        vectors = unit_vectors(ra[rows], dec[rows]).reshape(-1, ra[0].size, 3)
        if not np.isfinite(vectors).any(axis=0).all():
            raise BadDataError(
                f"ra and dec do not cover the scan that starts at {sweep.span_s[0]:.10g} s"
            )
        means.append(np.nanmean(vectors, axis=0))
    by_scan = np.array(means)
    apart = np.linalg.norm(by_scan[:, np.newaxis, 0] - by_scan[:, 0], axis=2)
    leaders = (apart < _SAME_POINTING_ARCSEC * ARCSEC).argmax(axis=1)
    blocks = [np.flatnonzero(leaders == leader) for leader in np.unique(leaders)]
    directions = np.array([by_scan[scans].mean(axis=0) for scans in blocks])
    if directions.shape[1] < detectors:
        directions = _of_detectors(directions, calibration, detectors)
    return Pointing(blocks, directions / np.linalg.norm(directions, axis=2, keepdims=True))


def unit_vectors(ra_deg: Floats, dec_deg: Floats) -> Floats:
    ra, dec = np.radians(ra_deg, dtype=np.float64), np.radians(dec_deg, dtype=np.float64)
    return np.stack((np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)), axis=-1)


def degrees_of(vectors: Floats) -> tuple[Floats, Floats]:
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def east_and_north(vectors: Floats) -> tuple[Floats, Floats]:
    ra_deg, dec_deg = degrees_of(vectors)
    return unit_vectors(ra_deg + 90, 0 * dec_deg), unit_vectors(ra_deg, dec_deg + 90)


def _of_detectors(boresight: Floats, calibration: Calibration, detectors: int) -> Floats:
    if "east_offset" not in calibration:
        return np.full((len(boresight), detectors, 3), np.nan)
    offsets = (
        ARCSEC * calibration.values(f"{name}_offset")[:, np.newaxis] for name in ("east", "north")
    )
    return boresight + sum(
        offset * axis for offset, axis in zip(offsets, east_and_north(boresight), strict=True)
    )
