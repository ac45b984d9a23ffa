"""The reduction of recipes whose pixels share their scans, and go through kernels in blocks."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from drengine.model.arrays import Floats, Mask
from drengine.model.quality import Quality
from drengine.recipes.cubes import OutputCube
from drengine.recipes.recording import Recording
from drengine.recipes.reduction import Reduction, Snapshot
from drengine.runtime.matrices import matrix_shape
from drengine.steps.blocks import Flags, Indices
from drengine.steps.interferograms.burst_vote import SharpLight
from drengine.steps.simd.lanes import LANES, Blocks
from drengine.steps.spectra.coadd import Noise
from drengine.steps.timelines.tones import tone_basis

_LEAST_PIXELS = 6 * LANES
"""A strip in the making takes as much as the spectra of this many pixels."""
_LOOK_BYTES_PER_SAMPLE = 750
"""Of the one scan in which the burst is looked for."""
_MOST_BYTES_PER_SAMPLE, _MOST_BYTES_PER_CHANNEL, _MOST_BYTES_PER_PIXEL = 600, 400, 1000
_MOST_BYTES_PER_MEAN, _MOST_BYTES_PER_KEPT = 1100, 400
_MOST_SURVEY_BYTES = 20_000_000


class Sampling(NamedTuple):
    """Where the burst is, and the even grid that all scans are put on."""

    zpd_cm: float
    grid_cm: Floats
    core_cm: float
    """How far from ZPD the core reaches."""
    leak: float
    """How much the real burst looks like a glitch; see `Deglitcher.leak`."""
    lowest_wavenumber: float
    is_unbiased: bool
    """See `Interpolator`."""
    sharp_light: SharpLight | None = None
    top: float = 0.0
    """The fraction of Nyquist up to which light is seen."""
    lit_range: tuple[float, float] | None = None
    """Likewise, where the light is said to be."""
    tones: tuple[float, ...] = ()
    """In cycles per sample. They stay in the data, but must not hide glitches."""


class _Output(NamedTuple):
    axes: tuple[int, ...]
    """Before the pixels'."""
    dtype: np.dtype[Any]
    is_per_scan: bool


@dataclass(eq=False)
class Strip:
    """A few blocks of pixels on their way through the stages."""

    groups: Indices
    """(block, lane): the pixels."""
    samples: list[Blocks] = field(default_factory=list)
    """For each scan, as recorded, until they are put on the grid."""
    levels: list[Floats] = field(default_factory=list)
    """For each scan, what was taken from each lane to spare float32's digits."""
    resolutions: list[Blocks] = field(default_factory=list)
    smooth_scans: set[int] = field(default_factory=set)
    """Those in which nothing sharp was seen, so that there is no glitch to look for."""
    results: dict[str, Any] = field(default_factory=dict)
    """For the output's cubes, by name: (block, channel, lane), after any axis of pointings."""
    scan_gains: Any = 1.0
    """What the spectra have been multiplied by since the transform."""
    probes: Callable[[], NDArray[np.float32]] | None = None
    noise_shape: Floats | None = None
    """See `coadd`."""

    weights: Floats = field(init=False)
    """(block, scan, lane): each scan's share of the mean."""
    scan_flags: Flags = field(init=False)
    """(scan, block, lane)."""
    scans: NDArray[np.float32] = field(init=False)
    """(block, scan, row, lane): interferograms at `opd_cm`, or spectra once that is None."""
    opd_cm: Floats | None = field(init=False)
    usable: Mask = field(init=False)
    """(block, scan, lane)."""
    flags: Flags = field(init=False)
    """(block, lane)."""

    def flag(self, lanes: Mask, flag: Quality) -> None:
        self.flags[lanes] |= flag.value


class ScanReduction(Reduction):
    recording: Recording
    sampling: Sampling
    noise: Noise
    gives_variance: bool
    resolution: Floats
    """In cm-1, of all pixels or of each: the distance between the zeros of a plain sinc."""
    absent_flag = Quality.DEAD
    """For pixels that are not reduced."""
    _cubes: dict[str, OutputCube]

    def require_a_look(self, recording: Recording) -> None:
        """At one block of one scan, which the search for the burst takes several copies of."""
        longest = max(len(scan.rows) for scan in recording.scans)
        self.require("so long a scan", _LOOK_BYTES_PER_SAMPLE * longest)

    def foreseen_bytes(self) -> int:
        return self.bound_bytes(self.input_samples)

    def bound_bytes(self, samples: int) -> int:
        """On a pass over the pixels. Until the scans are known, all samples may be of one."""
        longest, pointings, given = samples, 1, self.given
        if recording := getattr(self, "recording", None):
            samples, pointings = len(recording.signal.cube), len(recording.at_pointing)
            longest = max(len(scan.rows) for scan in recording.scans)
            # The field may turn so fast that each scan is a pointing.
            pointings = len(recording.scans) if given.is_for_the_sky else pointings
        per_sample = _MOST_BYTES_PER_SAMPLE + _MOST_BYTES_PER_CHANNEL * given.zero_fill
        per_sample += _MOST_BYTES_PER_KEPT * len(given.keep or ())
        means_bytes = _MOST_BYTES_PER_MEAN * given.zero_fill * longest * pointings
        pixels = matrix_shape(self.dataset["signal"].shape)[1] if "signal" in self.dataset else 0
        shared_bytes = _LOOK_BYTES_PER_SAMPLE * longest + _MOST_BYTES_PER_PIXEL * pixels
        return per_sample * samples + means_bytes + shared_bytes + _MOST_SURVEY_BYTES

    def tone_bases(self) -> list[Blocks | None]:
        """For each scan; see `Sampling.tones`."""
        tones = self.sampling.tones
        return [tone_basis(scan.rows, tones) if tones else None for scan in self.recording.scans]

    @cached_property
    def _outputs(self) -> dict[str, _Output]:
        return {}

    @property
    def result_shape(self) -> tuple[int, ...]:
        count = len(self.recording.at_pointing)
        return (count, *self.signal.pixel_shape) if count > 1 else self.signal.pixel_shape

    def add_output(self, name: str, dtype: DTypeLike = np.float32, scans: int = 0) -> None:
        """Declare a cube, which is filled from the array of this name in each strip's `results`.

        An axis of `scans` comes before the channels'. Without it, any of pointings comes after.
        """
        channels = len(self.wavenumber)
        pointings = self.result_shape[: len(self.result_shape) - len(self.signal.pixel_shape)]
        axes = (scans, channels) if scans else (channels, *pointings)
        self._outputs[name] = _Output(axes, np.dtype(dtype), bool(scans))

    def open_outputs(self) -> None:
        channels, pixels = len(self.wavenumber), self.signal.cube.shape[1]
        rows = {name: int(np.prod(one.axes)) for name, one in self._outputs.items()}
        types = {name: one.dtype for name, one in self._outputs.items()}
        self.check_spectra(channels, sum(rows[name] * types[name].itemsize for name in rows))
        self._cubes = {
            name: OutputCube(rows[name], pixels, types[name], self.budget) for name in rows
        }
        self.quality = np.full(pixels, self.absent_flag, np.uint16)

    def check_spectra(self, channels: int, bytes_per_pixel: int) -> None:
        self.check_size(
            f"with zero_fill={self.parameters.zero_fill}, spectra of {channels} channels",
            bytes_per_pixel * max(self.signal.cube.shape[1], _LEAST_PIXELS),
        )

    def new_strip(self, groups: Indices) -> Strip:
        return Strip(groups)

    def store(self, strip: Strip) -> None:
        for name, cube in self._cubes.items():
            cube.store(
                strip.groups, self._blocks(strip, name).reshape(len(strip.groups), -1, LANES)
            )
        self.quality[strip.groups] = strip.flags

    def close_outputs(self) -> None:
        shape, cubes = self.signal.pixel_shape, {}
        for name, cube in self._cubes.items():
            cube.blank(self.quality & (Quality.DEAD | Quality.UNCALIBRATED).value > 0)
            cubes[name] = cube.values.reshape((*self._outputs[name].axes, *shape))
        self.quality |= (self.quality & Quality.DEAD.value == 0) * np.uint16(self.input_flags)
        quality = np.broadcast_to(self.quality.reshape(shape), self.result_shape).copy()
        self.arrays = {"wavenumber": self.wavenumber, **cubes, "quality": quality, **self.arrays}

    def _blocks(self, strip: Strip, name: str) -> NDArray[Any]:
        """A result, with the axes of its cube between those of blocks and lanes."""
        values = strip.results[name]
        has_pointings = values.ndim == 4 and not self._outputs[name].is_per_scan
        return np.moveaxis(values, 0, 2) if has_pointings else values

    def add_maps(self, **maps: NDArray[Any]) -> None:
        """Outputs whose last axis counts the pixels."""
        for name, values in maps.items():
            self.arrays[name] = values.reshape((*values.shape[:-1], *self.signal.pixel_shape))

    def snapshot(self, strip: Strip) -> Snapshot:
        if "spectrum" in strip.results:
            return Snapshot(by_pixel(self._blocks(strip, "spectrum")))
        order = self.recording.time_order
        if not strip.samples:
            values = by_pixel(np.where(strip.usable[:, :, None], strip.scans, np.nan))[order]
            return Snapshot(values, "" if strip.opd_cm is None else "opd", strip.opd_cm)
        scans = self.recording.scans
        opd_cm = np.full((len(scans), max(len(scan.rows) for scan in scans)), np.nan)
        values = np.full((*opd_cm.shape, strip.groups.size), np.nan)
        for place, scan in enumerate(order):
            position = scans[scan].position
            opd_cm[place, : len(position)] = position
            values[place, : len(position)] = by_pixel(
                strip.samples[scan] + strip.levels[scan][:, np.newaxis]
            )
        return Snapshot(values, "opd", opd_cm)


def by_pixel(blocks: NDArray[Any]) -> NDArray[Any]:
    """From (block, ..., lane) to (..., pixel)."""
    return np.moveaxis(blocks, 0, -2).reshape(*blocks.shape[1:-1], -1)


def of_scans(values: NDArray[Any], members: Mask) -> NDArray[Any]:
    """Some of the scans of a (block, scan, ...) array. All of them cost no copy."""
    return values if members.all() else values.compress(members, axis=1)
