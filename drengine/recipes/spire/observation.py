"""The input's timelines, and the scans, the common grid and the pointings that they make."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from drengine.model.arrays import Floats
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.model.parameters import Parameters
from drengine.model.units import LIGHT_KM_PER_S
from drengine.recipes.clocks import LEAST_SAMPLES, checked_clock, mechanism_timeline
from drengine.recipes.laser.reference import unbroken_opd_cm, uses_laser
from drengine.recipes.signal import Signal, open_signal
from drengine.recipes.spire.calibration import Calibration
from drengine.steps.interferograms.scans import find_sweeps, whole_scans

LOW_RESOLUTION_CM = 2.0
"""A scan that reaches no further is of low resolution, and is padded to this."""

_NOMINAL_FACTOR = 4.0
_HIGH_PADDED_CM = 50.0
_CORE_CM = 0.6
_LEAST_CORE = 16
_NEARLY_SYMMETRIC = 0.8
_ROUNDING_UM = 0.1
"""A step this close below a whole number of microns is that number: speeds are never exact."""


@dataclass(frozen=True, eq=False)
class Sweep:
    is_forward: bool
    time_at: CubicSpline
    """Of the mechanism's position."""
    span_s: tuple[float, float]


@dataclass(frozen=True)
class Grid:
    """Samples -`short` to `long`, whose long side lies the way of `stride_cm`."""

    stride_cm: float
    short: int
    long: int
    padded: int
    is_double_sided: bool

    @property
    def step_cm(self) -> float:
        return abs(self.stride_cm)

    @property
    def opd_cm(self) -> Floats:
        return self.stride_cm * np.arange(-self.short, self.long + 1, dtype=np.float64)

    @property
    def core(self) -> int:
        return min(self.short, round(_CORE_CM / self.step_cm))

    @property
    def wavenumber(self) -> Floats:
        return np.arange(self.padded + 1, dtype=np.float64) / (2 * self.padded * self.step_cm)


class Observation:
    """The grid's OPD is `doppler` times the instrument's, which puts the spectra in the LSR."""

    def __init__(
        self, dataset: Dataset, calibration: Calibration, signal: Signal, parameters: Parameters
    ) -> None:
        self.dataset, self.signal = dataset, signal
        self.time_s = checked_clock(dataset, "time", signal.samples)
        self.rate_hz = 1 / float(np.median(np.diff(self.time_s)))
        self.velocity_km_s = _velocity_km_s(dataset, parameters)
        self.doppler = 1 - (self.velocity_km_s or 0) / LIGHT_KM_PER_S
        self.factors = calibration.values("opd_factor", parameters.opd_factor or _NOMINAL_FACTOR)
        self.zpds = calibration.values("zpd", parameters.stage_centre or 0.0)
        if uses_laser(dataset, parameters):
            position = unbroken_opd_cm(dataset, parameters, signal)[0] / np.nanmedian(self.factors)
            dataset = replace(dataset, arrays={"position": position, "time": self.time_s})
        self.sweeps, self.stubs = self._find_sweeps(dataset)
        self.grid = self._lay_out(parameters)

    def times_s(self, detector: int) -> Floats:
        """(scan, sample): when the mechanism passed each point of the grid, for one detector."""
        position = self.grid.opd_cm / (self.doppler * self.factors[detector]) + self.zpds[detector]
        return np.array([sweep.time_at(position) for sweep in self.sweeps])

    def _find_sweeps(self, dataset: Dataset) -> tuple[list[Sweep], int]:
        position, clock_s = mechanism_timeline(dataset, self.time_s)
        is_recorded = (clock_s >= self.time_s[0]) & (clock_s <= self.time_s[-1])
        found = find_sweeps(np.where(is_recorded, position, np.nan))
        sweeps = []
        for scan in whole_scans(found):
            known = np.delete(np.arange(len(scan.rows)), scan.blanks)
            times_s = clock_s[scan.rows[known]]
            spline = CubicSpline(scan.position[known], times_s, bc_type="natural")
            sweeps.append(Sweep(scan.forward, spline, (times_s.min(), times_s.max())))
        return sweeps, len(found) - len(sweeps)

    def _lay_out(self, parameters: Parameters) -> Grid:
        ends = np.array([sweep.time_at.x[[0, -1]] for sweep in self.sweeps])
        low, high = ends[:, 0].max(), ends[:, 1].min()
        inner = low + (high - low) * np.array([0.25, 0.75])
        speed = np.median([np.ptp(inner) / np.ptp(sweep.time_at(inner)) for sweep in self.sweeps])
        step_um = 1e4 * np.nanmedian(self.factors) * speed / self.rate_hz
        step_cm = 1e-4 * (math.floor(step_um + _ROUNDING_UM) or step_um)
        sides_cm = [
            min(np.nanmin(self.doppler * self.factors * side), parameters.max_opd or np.inf)
            for side in (self.zpds - low, high - self.zpds)
        ]
        short, long = sorted(math.floor(side_cm / step_cm + 1e-6) for side_cm in sides_cm)
        if short < _LEAST_CORE or long < LEAST_SAMPLES:
            raise BadDataError(
                f"the mechanism moves from {low:g} to {high:g} cm, which is too little on one side "
                f"of zpd, at {np.nanmedian(self.zpds):g}; check zpd and opd_factor"
            )
        is_double = parameters.sides == "double" or (
            parameters.sides == "auto" and short >= _NEARLY_SYMMETRIC * long
        )
        long = short if is_double else long
        padded_cm = LOW_RESOLUTION_CM if long * step_cm <= LOW_RESOLUTION_CM else _HIGH_PADDED_CM
        padded = max(round(padded_cm / step_cm), long + 1) * parameters.zero_fill
        return Grid(
            step_cm if sides_cm[1] >= sides_cm[0] else -step_cm, short, long, padded, is_double
        )


def open_timelines(dataset: Dataset) -> Signal:
    signal = open_signal(dataset)
    if dataset["signal"].ndim == 4:
        raise BadDataError(
            "spire takes one unbroken timeline for each detector, not separate scans"
        )
    return signal


def mean_of(dataset: Dataset, name: str) -> float | None:
    if name not in dataset:
        return None
    if dataset[name].dtype.kind not in "iuf" or not np.isfinite(dataset[name]).any():
        raise BadDataError(f"'{name}' in {dataset.name} holds no finite numbers")
    return float(np.nanmean(dataset[name], dtype=np.float64))


def _velocity_km_s(dataset: Dataset, parameters: Parameters) -> float | None:
    given = parameters.radial_velocity
    velocity = mean_of(dataset, "radial_velocity") if given is None else given
    if abs(velocity or 0) > 1e-3 * LIGHT_KM_PER_S:
        raise BadDataError(f"radial_velocity must be the telescope's, in km/s, not {velocity:g}")
    return velocity
