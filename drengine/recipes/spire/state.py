"""What the stages of `spire` hand to one another. They take one detector at a time."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from drengine.model.arrays import Arrays, Floats, Mask
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.model.quality import Quality
from drengine.recipes.reduction import Reduction, Snapshot, samples_of
from drengine.recipes.spire.tables import Tables
from drengine.recipes.stages.merge_clocks import checked_clock
from drengine.steps.blocks import Indices
from drengine.steps.interferograms.scan_stack import StackPhase
from drengine.steps.spectra.coadd import Noise
from drengine.steps.timelines.mending import Timeline

LOW_RESOLUTION_CM = 2.0
"""A scan that reaches no further is of low resolution, and is padded to this."""
_HIGH_PADDED_CM = 50.0
NOMINAL_FACTOR = 4.0
LEVEL_1 = "interferogram"
"""The array by which that product is known."""
TEMPERATURES = ("instrument_temperature", "m1_temperature", "m2_temperature")
GAP_SAMPLES = 2.5
_CORE_CM = 0.6
_PLANNING_BYTES_PER_POSITION, _SPLINE_BYTES_PER_POSITION = 112, 40
_MOST_BYTES_PER_SAMPLE, _MOST_BYTES_PER_CHANNEL, _SPARE_SCANS = 350, 56, 16
_LOOKS_AT_THE_MECHANISM = 200_000
_NO_FLAGS = Quality(0)


class Sweep(NamedTuple):
    is_forward: bool
    span_s: tuple[float, float]
    block: int
    """Which unbroken stretch of the observation it is in."""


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


class Interferograms(NamedTuple):
    """One detector's, as (scan, sample) on the grid."""

    values: Floats
    on_lost: Mask
    on_glitch: Mask


@dataclass(eq=False)
class Stack:
    """The usable scans of one detector at one pointing."""

    scans: Indices
    values: Floats
    """(scan, sample) interferograms, and then (channel, scan) spectra."""
    on_glitch: Mask
    reach: int
    """Samples on the long side."""
    flags: Quality
    directions: dict[bool, Mask]
    """Which of the scans go forward and which back, where any do."""
    phases: dict[bool, StackPhase] = field(default_factory=dict)
    standard_apodized: Floats = field(init=False)
    volts: Floats = field(init=False)
    """The spectra on all the grid's channels, before any calibration."""
    probes: list[tuple[Noise, Floats]] = field(default_factory=list)
    noise: Noise = field(init=False)
    """See `coadd`."""
    gain: Floats | float = 1.0
    """For each channel of the band: what the calibration multiplies the volts by."""
    unapodized: Floats = field(init=False)


@dataclass(eq=False)
class Detector:
    groups: Indices
    timeline: Timeline | None = None
    """None for a detector that is dead."""
    flags: Quality = _NO_FLAGS
    """Of what happened to its timeline."""
    interferograms: Interferograms | None = None
    stacks: dict[int, Stack] = field(default_factory=dict)
    """By pointing."""
    point_stacks: dict[int, Stack] = field(default_factory=dict)
    """For `source=both`: the same, calibrated as a point source."""
    channels: slice | None = None
    """Of the grid's wavenumbers, once the stacks hold spectra."""
    results: Arrays = field(default_factory=dict)
    """Its column of each of the output's cubes."""

    @property
    def number(self) -> int:
        return int(self.groups[0, 0])


class Spire(Reduction):
    lanes = 1

    time_s: Floats
    rate_hz: float
    factors: Floats
    zpds: Floats
    """A detector's OPD is its factor times the position less its ZPD."""
    sweeps: list[Sweep]
    time_at: list["scipy.interpolate.CubicSpline"]
    """For each sweep, as a function of the mechanism's position."""
    velocity_km_s: float | None
    doppler: float
    """The grid's OPD is this times the instrument's, which puts the spectra in the LSR."""
    grid: Grid
    pointings: list[Indices]
    """The scans at each position of the telescope and the beam-steering mirror."""
    directions: Floats | None = None
    """(pointing, detector, 3) unit vectors."""
    bands: dict[int, slice]
    """The channels of each detector that is reduced."""
    first_channel: int
    is_slw: Mask
    by_pointing: Arrays
    """The outputs, ending in (pointing, detector)."""

    @property
    def is_level_1(self) -> bool:
        """Whether the input holds interferograms, and not timelines."""
        return LEVEL_1 in self.dataset

    @cached_property
    def file_rows(self) -> list[slice]:
        """The samples that each file gave."""
        counts = [frames for frames, _ in self.joined_headers] or [self.signal.samples]
        return [slice(*pair) for pair in pairwise(np.cumsum([0, *counts]).tolist())]

    @cached_property
    def stretches(self) -> list[slice]:
        """Those of the files, joined where one follows on from another with no gap."""
        time_s = checked_clock(self.dataset, "time", self.signal.samples)
        gap_s = GAP_SAMPLES * np.median(np.diff(time_s))
        starts = [one.start for one in self.file_rows[1:]]
        breaks = [row for row in starts if time_s[row] - time_s[row - 1] > gap_s]
        return [slice(*pair) for pair in pairwise([0, *breaks, len(time_s)])]

    @cached_property
    def detector_names(self) -> Arrays:
        """As an output, if the input or the calibration gives them."""
        found, count = [], self.signal.cube.shape[1]
        for source in self.dataset, self.files.get("calibration"):
            if source and "detector" in source and source["detector"].dtype.kind in "SU":
                if source["detector"].size != count:
                    raise BadDataError(f"'detector' in {source.name} must hold {count} names")
                found.append(source["detector"].reshape(self.signal.pixel_shape))
        for ours, *theirs in zip(*(one.astype(str).flat for one in found), strict=True):
            if theirs and ours.strip().upper() != theirs[0].strip().upper():
                raise BadDataError(
                    f"the input has the detector {ours} where the calibration has {theirs[0]}; "
                    "they must list the same detectors in the same order"
                )
        return {"detector": found[0]} if found else {}

    @cached_property
    def tables(self) -> Tables:
        return Tables(self.files.get("calibration"), self.signal.cube.shape[1])

    @property
    def result_shape(self) -> tuple[int, ...]:
        count = len(self.pointings)
        return (count,) * (count > 1) + self.signal.pixel_shape

    def planning_bytes(self) -> int:
        return _PLANNING_BYTES_PER_POSITION * self._position_count

    def foreseen_bytes(self) -> int:
        """The scans and their channels are estimated from how far the mechanism goes."""
        samples, padding = self.input_samples, _HIGH_PADDED_CM / LOW_RESOLUTION_CM
        scans, position = 1.0, self.dataset.arrays.get("position", np.zeros(0))
        if position.ndim == 1 and position.dtype.kind in "iuf":
            seen = position[:: len(position) // _LOOKS_AT_THE_MECHANISM + 1].astype(np.float64)
            if len(seen := seen[np.isfinite(seen)]) and (range_cm := float(np.ptp(seen))):
                scans = max(
                    np.abs(np.diff(seen)).sum() / range_cm * samples / samples_of(self.dataset), 1
                )
                factors = self.tables.values("opd_factor", self.given.opd_factor or NOMINAL_FACTOR)
                span_cm = range_cm * np.nanmin(factors)
                padding = padded_cm(range_cm * np.nanmax(factors)) / span_cm
        if self.is_level_1:
            scans, span_cm = len(self.dataset[LEVEL_1]), np.ptp(self.dataset["opd"])
            padding = padded_cm(span_cm) / span_cm
        channels = (
            max(padding, 1)
            * (1 + (self.given.source == "both"))
            * self.given.zero_fill
            * samples
            * (1 + _SPARE_SCANS / scans)
        )
        per_sample = _MOST_BYTES_PER_SAMPLE + 24 * len(self.given.keep or ())
        size_bytes = per_sample * samples + _MOST_BYTES_PER_CHANNEL * channels
        return round(size_bytes) + _SPLINE_BYTES_PER_POSITION * self._position_count

    @property
    def _position_count(self) -> int:
        counts = (
            part["position"].size for part in self.parts or [self.dataset] if "position" in part
        )
        return max(sum(counts), self.input_samples)

    def times_s(self, detector: int) -> Floats:
        """(scan, sample): when the mechanism passed each point of the grid, for one detector."""
        position = self.grid.opd_cm / (self.doppler * self.factors[detector]) + self.zpds[detector]
        return np.array([time_at(position) for time_at in self.time_at])

    def kelvins(self, name: str) -> Floats:
        """For each scan. The instrument's is its own mean, and a mirror's that of its file."""
        mean_k = mean_of(self.dataset, name) if name in self.dataset else 0
        readings_k = np.asarray(self.dataset.arrays.get(name, 0), np.float64)
        is_sampled = not self.is_level_1 and readings_k.shape == self.time_s.shape
        # A thermometer that is not read gives 0.
        readings_k = np.where(readings_k > 0, readings_k, np.nan)
        pieces = [readings_k[rows] for rows in self.file_rows] if is_sampled else [readings_k]
        is_known = np.all if self.is_level_1 else np.any
        if mean_k <= 0 or not all(is_known(np.isfinite(one)) for one in pieces):
            raise BadDataError(
                f"the calibration's emission model needs '{name}' in the input, in kelvin"
                + ", in every file" * (len(pieces) > 1)
            )
        if not is_sampled:
            return np.full(
                len(self.sweeps), readings_k if self.is_level_1 else np.nanmean(readings_k)
            )
        for own_k in pieces:
            own_k[np.isnan(own_k) | (name != TEMPERATURES[0])] = np.nanmean(own_k)
        spans = (np.searchsorted(self.time_s, sweep.span_s) for sweep in self.sweeps)
        return np.array([readings_k[first:stop].mean() for first, stop in spans])

    def new_strip(self, groups: Indices) -> Detector:
        return Detector(groups)

    def snapshot(self, strip: Detector) -> Snapshot:
        """(scan, row, 1). Spectra are on the output's channels."""
        are_spectra = strip.channels is not None
        rows = len(self.grid.wavenumber if are_spectra else self.grid.opd_cm)
        values = np.full((len(self.sweeps), rows, 1), np.nan, np.float32)
        for stack in strip.stacks.values():
            own = stack.values.T if are_spectra else stack.values
            values[stack.scans, strip.channels or slice(None), 0] = own
        if are_spectra:
            return Snapshot(values[:, self.first_channel :][:, : len(self.wavenumber)])
        return Snapshot(values, "opd", self.grid.opd_cm)


def padded_cm(reach_cm: float) -> float:
    return _HIGH_PADDED_CM if reach_cm > LOW_RESOLUTION_CM else LOW_RESOLUTION_CM


def mean_of(dataset: Dataset, name: str) -> float:
    if dataset[name].dtype.kind not in "iuf" or not np.isfinite(dataset[name]).any():
        raise BadDataError(f"'{name}' in {dataset.name} holds no finite numbers")
    return float(np.nanmean(dataset[name], dtype=np.float64))
