"""The scans in the mechanism's timeline, and the grid that they all cover."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from drengine.model.errors import BadDataError
from drengine.model.units import GHZ_PER_WAVENUMBER, LIGHT_KM_PER_S
from drengine.recipes.recording import warn_of_max_opd
from drengine.recipes.spire.state import NOMINAL_FACTOR, Grid, Spire, Sweep, mean_of, padded_cm
from drengine.recipes.stage import Stage
from drengine.recipes.stages.merge_clocks import LEAST_SAMPLES, checked_clock, mechanism_timeline
from drengine.runtime.plans import array_bytes
from drengine.steps.interferograms.scans import find_sweeps, whole_scans

_LEAST_CORE = 16
_NEARLY_SYMMETRIC = 0.8
_ROUNDING_UM = 0.1
"""A step this close below a whole number of microns is that number: speeds are never exact."""


class SplitScans(Stage[Spire]):
    """Finds the scans in the mechanism's timeline, and each detector's scale of OPD and its ZPD."""

    name = "scan splitting"
    parameters = ("calibration", "opd_factor", "stage_centre")
    parts = ("detector scale and ZPD",)

    def applies(self, run: Spire) -> bool:
        return not run.is_level_1

    def prepare(self, run: Spire) -> None:
        dataset, signal, parameters = run.dataset, run.signal, run.parameters
        if dataset["signal"].ndim == 4:
            raise BadDataError(
                "spire takes one unbroken timeline for each detector, not separate scans"
            )
        run.factors = run.tables.values("opd_factor", parameters.opd_factor or NOMINAL_FACTOR)
        run.zpds = run.tables.values("zpd", parameters.stage_centre or 0.0)
        run.time_s = time_s = checked_clock(dataset, "time", signal.samples)
        run.rate_hz = 1 / float(np.median(np.diff(time_s)))
        position, clock_s = mechanism_timeline(dataset, time_s)
        spans_s = [time_s[rows][[0, -1]] for rows in run.stretches]
        is_recorded = np.any([(one[0] <= clock_s) & (clock_s <= one[1]) for one in spans_s], axis=0)
        breaks = [int(clock_s.searchsorted(start_s)) for start_s, _ in spans_s[1:]]
        found = find_sweeps(np.where(is_recorded, position, np.nan), breaks)
        run.sweeps, run.time_at = [], []
        for scan in whole_scans(found):
            known = np.delete(np.arange(len(scan.rows)), scan.blanks)
            times_s = clock_s[scan.rows[known]]
            spline = scipy.interpolate.CubicSpline(scan.position[known], times_s, bc_type="natural")
            block = int(np.searchsorted(breaks, scan.first_row, "right"))
            run.sweeps.append(Sweep(scan.forward, (times_s.min(), times_s.max()), block))
            run.time_at.append(spline)
        run.needs.shared_bytes += array_bytes([(one.x, one.c) for one in run.time_at])
        forward, count = sum(sweep.is_forward for sweep in run.sweeps), len(run.sweeps)
        self.note = run.say(
            f"scans: {forward} forward, {count - forward} backward; "
            f"partial sweeps dropped: {len(found) - count}"
        )
        self.part_notes[self.parts[0]] = "opd_factor" in run.tables or "zpd" in run.tables

    def kept(self, run: Spire) -> Mapping[str, Any]:
        """When each scan starts and ends."""
        return {"time": np.array([sweep.span_s for sweep in run.sweeps])}


class ChooseSizes(Stage[Spire]):
    """Lays out a grid in whole microns, scaled so that the spectra need no Doppler shift."""

    name = "sizes"
    parameters = ("max_opd", "resolution", "sides", "zero_fill", "radial_velocity")
    parts = ("correction to the LSR",)

    def prepare(self, run: Spire) -> None:
        given = run.parameters.radial_velocity
        run.velocity_km_s = velocity = _stored_velocity_km_s(run) if given is None else given
        if abs(velocity or 0) > 1e-3 * LIGHT_KM_PER_S:
            raise BadDataError(
                f"radial_velocity must be the telescope's, in km/s, not {velocity:g}"
            )
        run.doppler = 1 - (velocity or 0) / LIGHT_KM_PER_S
        self.part_notes[self.parts[0]] = velocity is not None and f"{velocity:g} km/s"
        frame = f"SPECSYS = '{'TOPOCENT' if velocity is None else 'LSRK':8}'".ljust(80)
        others = (card for card in run.dataset.header if not card.startswith("SPECSYS"))
        run.dataset = replace(run.dataset, origin=None, header=(*others, frame))

        run.grid = grid = _lay_out(run)
        size_bytes = 8 * grid.padded * max(4 * len(run.sweeps), 100)
        run.check_size(f"spectra of {grid.padded} channels", size_bytes)
        run.sizes = {"ds": grid.core, "ss": grid.long, "padded": grid.padded}
        run.sizes["scans"] = len(run.sweeps)
        self.note = run.say(
            f"step {1e4 * grid.step_cm:g} um to {grid.long * grid.step_cm:g} cm; resolution "
            f"{GHZ_PER_WAVENUMBER / (2 * grid.long * grid.step_cm):.4g} GHz; channels "
            f"{GHZ_PER_WAVENUMBER * grid.wavenumber[1]:.4g} GHz apart"
        )

    def kept(self, run: Spire) -> Mapping[str, Any]:
        return {"opd": run.grid.opd_cm}


def _stored_velocity_km_s(run: Spire) -> float | None:
    return mean_of(run.dataset, "radial_velocity") if "radial_velocity" in run.dataset else None


def _extent_of_timelines(run: Spire) -> tuple[float, list[float], str]:
    """The grid's stride, the OPD below and above zero that all scans cover, and that in words."""
    ends = np.array([time_at.x[[0, -1]] for time_at in run.time_at])
    low, high = ends[:, 0].max(), ends[:, 1].min()
    inner = low + (high - low) * np.array([0.25, 0.75])
    speed = np.median([np.ptp(inner) / np.ptp(time_at(inner)) for time_at in run.time_at])
    step_um = 1e4 * np.nanmedian(run.factors) * speed / run.rate_hz
    return (
        1e-4 * (math.floor(step_um + _ROUNDING_UM) or step_um),
        [np.nanmin(run.doppler * run.factors * side) for side in (run.zpds - low, high - run.zpds)],
        f"the mechanism moves from {low:g} to {high:g} cm, which is too little on one side of "
        f"zpd, at {np.nanmedian(run.zpds):g}; check zpd and opd_factor",
    )


def _extent_of_level_1(run: Spire) -> tuple[float, list[float], str]:
    """Likewise. Another velocity than the product's own stretches the grid."""
    stretch = run.doppler / (1 - (_stored_velocity_km_s(run) or 0) / LIGHT_KM_PER_S)
    opd_cm = stretch * run.dataset["opd"].astype(np.float64)
    return (
        float(opd_cm[np.abs(opd_cm).argmin() + 1]),
        np.abs(opd_cm[[0, -1]]).tolist(),
        "the interferograms, or max_opd, leave too few samples on one side of zero OPD",
    )


def _lay_out(run: Spire) -> Grid:
    parameters = run.parameters
    stride_cm, sides_cm, complaint = (
        _extent_of_level_1(run) if run.is_level_1 else _extent_of_timelines(run)
    )
    step_cm = abs(stride_cm)
    sides_cm = [min(side_cm, parameters.max_opd or np.inf) for side_cm in sides_cm]
    short, long = sorted(math.floor(side_cm / step_cm + 1e-6) for side_cm in sides_cm)
    if short < _LEAST_CORE or long < LEAST_SAMPLES:
        raise BadDataError(complaint)
    is_double = parameters.sides == "double" or (
        parameters.sides == "auto" and short >= _NEARLY_SYMMETRIC * long
    )
    long = short if is_double else long
    warn_of_max_opd(run.context, parameters.max_opd, max(sides_cm), long * step_cm)
    padded = max(round(padded_cm(long * step_cm) / step_cm), long + 1) * parameters.zero_fill
    return Grid(
        stride_cm if sides_cm[1] >= sides_cm[0] else -stride_cm, short, long, padded, is_double
    )
