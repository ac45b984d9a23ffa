"""From spectra that were taken here and there to a cube on the sky, for every recipe."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from drengine.model.arrays import Arrays, Floats, Mask
from drengine.model.errors import BadDataError
from drengine.model.quality import Quality
from drengine.recipes.cubes import OutputCube, take_channels
from drengine.recipes.reduction import Reduction
from drengine.recipes.stage import Run, Stage
from drengine.steps.blocks import Flags, Indices
from drengine.steps.sky.directions import SkyGrid
from drengine.steps.sky.interpolation import (
    JUDGED_CHANNELS,
    Interpolation,
    beam_groups,
    interpolation_bytes,
    judged_channels,
    usual_variances,
)
from drengine.steps.sky.projection import Convolution, Cube, Spectra, convolution_bytes, naive

_PIXELS_PER_BEAM = 3.2
_WIDEST_DEGREES = 10.0
_BYTES_PER_VOXEL = 32
_WORKING_BYTES_PER_VOXEL = {"naive": 48, "convolution": 48, "beam": 17}
_WORKING_BYTES_PER_VALUE, _JUDGING_BYTES_PER_VALUE = 64, 20
_BYTES_PER_PIXEL, _BYTES_PER_SAMPLE = 64, 300


class Layout(NamedTuple):
    """Where the samples lie, which is known before their spectra are."""

    directions: Floats
    """(sample, 3)."""
    beams_arcsec: Floats
    """For each channel."""
    centre: Floats | None = None
    pixel_arcsec: float | None = None
    """For the plain projections, unless the user gives one."""


class Scattered(NamedTuple):
    """What a recipe has to grid."""

    layout: Layout
    cubes: dict[tuple[str, str], tuple[Any, Any]]
    """Values and their variance, by their names. The first is the main one. Channels come first."""
    is_used: Mask
    """Which of a channel's values are the samples."""
    counts: Floats
    """Of the scans in each sample."""
    quality: Flags
    resolution: float
    is_per_beam: bool = False
    first_channel: int = 0
    """Of the cubes, at which the map starts."""

    def take(self, cube: Any, channels: Indices) -> Floats:
        taken = take_channels(cube, self.first_channel + channels)
        return taken[..., self.is_used].astype(float, copy=False)


class ProjectOntoSky(Stage[Run]):
    """Grids the spectra into a cube on the sky: by pixel, by a Gaussian, or with the beam known."""

    name = "projection"
    parameters = ("projection", "pixel_arcsec", "beam_arcsec")

    def scattered(self, run: Run) -> Scattered:
        raise NotImplementedError

    def foreseen(self, run: Run) -> list[Layout]:
        """Of each map that there can be, as if every pixel that is reduced gave a spectrum."""
        raise NotImplementedError

    def peak_bytes(self, run: Run) -> int:
        layouts, method = self.foreseen(run) if self.applies(run) else [], run.parameters.projection
        return max((sum(_needs_bytes(method, one, _grid(run, one))) for one in layouts), default=0)

    def applies(self, run: Run) -> bool:
        return run.parameters.projection != "none"

    def prepare(self, run: Run) -> None:
        run.arrays = self.map_of(run, self.scattered(run))
        run.units["beam"], run.dataset = "arcsec", replace(run.dataset, origin=None)
        for axis in "BMAJ", "BMIN":
            run.add_card(axis, float(np.median(run.arrays["beam"])) / 3600, "[deg] The beam")

    def map_of(self, run: Run, samples: Scattered) -> Arrays:
        method = run.parameters.projection
        grid, beams_arcsec = _grid(run, samples.layout), samples.layout.beams_arcsec
        channels, (rows, columns) = len(beams_arcsec), grid.shape
        size_bytes = _BYTES_PER_VOXEL * len(samples.cubes) * channels * rows * columns
        run.check_size(f"a map of {rows} by {columns} pixels", size_bytes)
        # A convolution doubles the beam's area, and so what a beam holds.
        areas, widths = 2 if method == "convolution" else 1, beams_arcsec / grid.pixel_arcsec
        cubes, is_blank = _cubes(run, samples, grid, areas if samples.is_per_beam else 1)
        arrays = {"wavenumber": run.wavenumber[samples.first_channel :][:channels]} | {
            name: cube.values.reshape((channels, rows, columns)) for name, cube in cubes.items()
        }
        if is_blank.all():
            raise BadDataError(
                f"no pixel of {grid.pixel_arcsec:g} arcsec lies near enough to a detector; give a "
                "smaller pixel_arcsec"
            )
        quality = _quality(samples.quality, grid, 0 if method == "naive" else widths.min() / 2)
        note = f"{method}, {rows} by {columns} pixels of {grid.pixel_arcsec:g} arcsec"
        self.note = f"{self.note}; {note}" if self.note else note
        run.say(f"map: {note}")
        return arrays | {
            "quality": np.where(is_blank, Quality.DEAD, quality).astype(np.uint16),
            "resolution": np.full(grid.shape, samples.resolution),
            "sky_grid": grid.as_array(),
            "beam": beams_arcsec * np.sqrt(areas),
        }


def _grid(run: Reduction, samples: Layout) -> SkyGrid:
    parameters, directions = run.parameters, samples.directions
    if (directions @ directions[0]).min() < np.cos(np.radians(_WIDEST_DEGREES)):
        raise BadDataError(
            f"the pointings lie over {_WIDEST_DEGREES:g} degrees apart, so they are of different "
            "fields; make a map of each"
        )
    third = max(round(2 * samples.beams_arcsec.min() / _PIXELS_PER_BEAM - 0.3) / 2, 0.5)
    usual = None if parameters.projection == "beam" else samples.pixel_arcsec
    return SkyGrid.around(directions, parameters.pixel_arcsec or usual or third, samples.centre)


def _needs_bytes(method: str, layout: Layout, grid: SkyGrid) -> tuple[int, int]:
    """For the weights, and for the fewest channels that can be gridded together."""
    widths, samples = layout.beams_arcsec / grid.pixel_arcsec, len(grid.places)
    pixels = grid.shape[0] * grid.shape[1]
    fixed_bytes = _BYTES_PER_PIXEL * pixels + _BYTES_PER_SAMPLE * samples
    channel_bytes = _WORKING_BYTES_PER_VOXEL[method] * pixels + _WORKING_BYTES_PER_VALUE * samples
    if method == "naive":
        return fixed_bytes, channel_bytes
    if method == "convolution":
        return fixed_bytes + convolution_bytes(grid.places, pixels, widths), channel_bytes
    most = max(len(channels) for channels, _ in beam_groups(widths))
    gridding_bytes = most * channel_bytes + interpolation_bytes(grid.places, grid.shape, widths)
    judging_bytes = _JUDGING_BYTES_PER_VALUE * min(len(widths), JUDGED_CHANNELS) * samples
    return fixed_bytes, max(gridding_bytes, judging_bytes)


def _cubes(
    run: Reduction, samples: Scattered, grid: SkyGrid, gain: int
) -> tuple[dict[str, OutputCube], Mask]:
    """The outputs, and the pixels that are blank in every channel."""
    size, cubes = (
        (len(samples.layout.beams_arcsec), grid.shape[0] * grid.shape[1]),
        dict[str, OutputCube](),
    )
    is_blank = np.ones(size[1], np.bool_)
    for number, ((name, variance), pair) in enumerate(samples.cubes.items()):
        types: dict[str, Any] = {name: np.float32}
        types |= {} if run.given.variance == "false" else {variance: np.float64}
        types |= {} if number else {"coverage": np.float32}
        cubes |= {key: OutputCube(*size, dtype, run.budget) for key, dtype in types.items()}
        for channels, cube in _gridded(run, samples, pair, grid):
            cube.values[:] *= gain
            cube.variance[:] *= gain**2
            cubes[name].put_rows(channels, cube.values)
            if variance in types:
                cubes[variance].put_rows(channels, cube.variance)
            if not number:
                cubes["coverage"].put_rows(channels, cube.coverage)
                is_blank &= np.isnan(cube.values).all(axis=0)
            del cube
    return cubes, is_blank.reshape(grid.shape)


def _gridded(
    run: Reduction, samples: Scattered, pair: tuple[Any, Any], grid: SkyGrid
) -> Iterator[tuple[Indices, Cube]]:
    """Some channels at a time. Only with the beam known do they bear on one another."""
    method, widths = run.parameters.projection, samples.layout.beams_arcsec / grid.pixel_arcsec
    gridder: Callable[[Spectra, float], Cube]
    if method == "beam":
        judged = judged_channels(len(widths))
        variances = usual_variances(samples.take(pair[1], judged), samples.counts)
        threads = 1 if run.budget.limit_bytes else run.parameters.threads
        gridder = Interpolation(grid.places, variances, grid.shape, widths, threads)
        groups = beam_groups(widths)
    elif method == "convolution":
        pixels = np.indices(grid.shape, float).reshape(2, -1).T
        gridder = convolution = Convolution(grid.places, samples.counts, pixels, widths)
        groups = convolution.groups
    else:
        groups = [(np.arange(len(widths)), 0.0)]

        def gridder(spectra: Spectra, _: float) -> Cube:
            return naive(spectra, grid.pixel_of, grid.shape[0] * grid.shape[1])

    most = len(widths)
    if method != "beam" and run.budget.limit_bytes:
        fixed_bytes, channel_bytes = _needs_bytes(method, samples.layout, grid)
        free_bytes = run.budget.free_bytes - run.needs.shared_bytes - fixed_bytes
        most = max(int(free_bytes // channel_bytes), 1)
    for group, width in groups:
        for channels in np.split(group, range(most, len(group), most)):
            taken = (samples.take(one, channels) for one in pair)
            yield channels, gridder(Spectra(next(taken), next(taken), samples.counts), width)


def _quality(flags: Flags, grid: SkyGrid, reach: float) -> Flags:
    """A pixel has the flags of the samples inside it, and of those within `reach` pixels."""
    quality = np.zeros(grid.shape[0] * grid.shape[1], np.uint16)
    np.bitwise_or.at(quality, grid.pixel_of, flags)
    if reach and flags.any():
        pixels = scipy.spatial.KDTree(np.indices(grid.shape).reshape(2, -1).T)
        near = scipy.spatial.KDTree(grid.places[flags > 0]).sparse_distance_matrix(
            pixels, reach, output_type="ndarray"
        )
        np.bitwise_or.at(quality, near["j"], flags[flags > 0][near["i"]])
    return quality.reshape(grid.shape)
