"""Where each detector looked in each scan, and which scans belong together."""

import numpy as np

from drengine.model.arrays import Floats
from drengine.model.errors import BadDataError
from drengine.recipes.spire.state import Spire
from drengine.recipes.spire.tables import Tables
from drengine.recipes.stage import Stage
from drengine.recipes.stages.merge_clocks import checked_clock
from drengine.steps.blocks import Indices
from drengine.steps.sky.directions import ARCSEC, east_and_north, label_nearby, unit_vectors

_SAME_POINTING_ARCSEC = 3.0


class FindPointing(Stage[Spire]):
    """Averages the pointing over each scan, and groups the scans that looked at one place."""

    name = "mean pointing"

    def applies(self, run: Spire) -> bool:
        if run.is_level_1:
            run.sizes["pointings"] = len(run.pointings)
            return False
        run.pointings, run.sizes["pointings"] = [np.arange(len(run.sweeps))], 1
        return "ra" in run.dataset or "dec" in run.dataset

    def prepare(self, run: Spire) -> None:
        run.pointings, run.directions = _pointings(run)
        run.sizes["pointings"] = len(run.pointings)
        self.note = run.say(f"pointings: {len(run.pointings)}")


def _pointings(run: Spire) -> tuple[list[Indices], Floats]:
    dataset, detectors = run.dataset, run.signal.cube.shape[1]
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
    for sweep in run.sweeps:
        first, stop = np.searchsorted(clock_s, sweep.span_s)
        rows = slice(first, stop, (stop - first) // 256 + 1)
        vectors = unit_vectors(ra[rows], dec[rows]).reshape(-1, ra[0].size, 3)
        if not np.isfinite(vectors).any(axis=0).all():
            raise BadDataError(
                f"ra and dec do not cover the scan that starts at {sweep.span_s[0]:.10g} s"
            )
        means.append(np.nanmean(vectors, axis=0))
    by_scan = np.array(means)
    labels = label_nearby(by_scan[:, 0], _SAME_POINTING_ARCSEC * ARCSEC)
    pointings = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    directions = np.array([by_scan[scans].mean(axis=0) for scans in pointings])
    if directions.shape[1] < detectors:
        directions = _of_detectors(directions, run.tables, detectors)
    return pointings, directions / np.linalg.norm(directions, axis=2, keepdims=True)


def _of_detectors(boresight: Floats, tables: Tables, detectors: int) -> Floats:
    if "east_offset" not in tables:
        return np.full((len(boresight), detectors, 3), np.nan)
    offsets = (
        ARCSEC * tables.values(f"{name}_offset")[:, np.newaxis] for name in ("east", "north")
    )
    return boresight + sum(
        offset * axis for offset, axis in zip(offsets, east_and_north(boresight), strict=True)
    )
