"""From spectra that were taken here and there to a cube on the sky, for every recipe."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from drengine.model.arrays import Floats
from drengine.model.errors import BadDataError
from drengine.model.quality import Quality
from drengine.recipes.reduction import Reduction
from drengine.recipes.stage import Run, Stage
from drengine.steps.blocks import Flags
from drengine.steps.sky.directions import SkyGrid
from drengine.steps.sky.interpolation import interpolated
from drengine.steps.sky.projection import Cube, Spectra, convolved, naive

_PIXELS_PER_BEAM = 3.2
_WIDEST_DEGREES = 10.0
_BYTES_PER_VOXEL = 32


class Scattered(NamedTuple):
    """What a recipe has to grid. The last axis of each array counts the samples."""

    directions: Floats
    """(sample, 3)."""
    cubes: dict[tuple[str, str], Spectra]
    """By the names of the values and their variance. The first is the main one."""
    quality: Flags
    resolution: float
    beams_arcsec: Floats
    """For each channel."""
    centre: Floats | None = None
    pixel_arcsec: float | None = None
    """For the plain projections, unless the user gives one."""
    is_per_beam: bool = False


class ProjectOntoSky(Stage[Run]):
    """Grids the spectra into a cube on the sky: by pixel, by a Gaussian, or with the beam known."""

    name = "projection"
    parameters = ("projection", "pixel_arcsec", "beam_arcsec")

    def scattered(self, run: Run) -> Scattered:
        raise NotImplementedError

    def applies(self, run: Run) -> bool:
        return run.parameters.projection != "none"

    def prepare(self, run: Run) -> None:
        samples, method = self.scattered(run), run.parameters.projection
        grid = _grid(run, samples)
        run.arrays, widths = (
            {"wavenumber": run.wavenumber},
            samples.beams_arcsec / grid.pixel_arcsec,
        )
        # A convolution doubles the beam's area, and so what a beam holds.
        areas = 2 if method == "convolution" else 1
        gain = areas if samples.is_per_beam else 1
        for (name, variance), spectra in samples.cubes.items():
            cube = _gridded(method, spectra, grid, widths)
            run.arrays[name] = (gain * cube.values).astype(np.float32).reshape(-1, *grid.shape)
            if run.given.variance != "false":
                run.arrays[variance] = gain**2 * cube.variance.reshape(-1, *grid.shape)
            if "coverage" not in run.arrays:
                run.arrays["coverage"] = cube.coverage.astype(np.float32).reshape(-1, *grid.shape)
        if (is_blank := np.isnan(run.arrays["spectrum"]).all(axis=0)).all():
            raise BadDataError(
                f"no pixel of {grid.pixel_arcsec:g} arcsec lies near enough to a detector; give a "
                "smaller pixel_arcsec"
            )
        quality = _quality(samples.quality, grid, 0 if method == "naive" else widths.min() / 2)
        run.arrays |= {
            "quality": np.where(is_blank, Quality.DEAD, quality).astype(np.uint16),
            "resolution": np.full(grid.shape, samples.resolution),
            "sky_grid": grid.as_array(),
            "beam": samples.beams_arcsec * np.sqrt(areas),
        }
        run.units["beam"], run.dataset = "arcsec", replace(run.dataset, origin=None)
        for axis in "BMAJ", "BMIN":
            run.add_card(axis, float(np.median(run.arrays["beam"])) / 3600, "[deg] The beam")
        rows, columns = grid.shape
        self.note = f"{method}, {rows} by {columns} pixels of {grid.pixel_arcsec:g} arcsec"
        run.say(f"map: {self.note}")


def _grid(run: Reduction, samples: Scattered) -> SkyGrid:
    parameters, directions = run.parameters, samples.directions
    if (directions @ directions[0]).min() < np.cos(np.radians(_WIDEST_DEGREES)):
        raise BadDataError(
            f"the pointings lie over {_WIDEST_DEGREES:g} degrees apart, so they are of different "
            "fields; make a map of each"
        )
    third = max(round(2 * samples.beams_arcsec.min() / _PIXELS_PER_BEAM - 0.3) / 2, 0.5)
    usual = None if parameters.projection == "beam" else samples.pixel_arcsec
    grid = SkyGrid.around(directions, parameters.pixel_arcsec or usual or third, samples.centre)
    rows, columns = grid.shape
    size_bytes = _BYTES_PER_VOXEL * len(samples.cubes) * len(run.wavenumber) * rows * columns
    run.check_size(f"a map of {rows} by {columns} pixels", size_bytes)
    return grid


def _gridded(method: str, spectra: Spectra, grid: SkyGrid, widths: Floats) -> Cube:
    if method == "beam":
        return interpolated(spectra, grid.places, grid.shape, widths)
    if method == "naive":
        return naive(spectra, grid.pixel_of, grid.shape[0] * grid.shape[1])
    return convolved(spectra, grid.places, np.indices(grid.shape, float).reshape(2, -1).T, widths)


def _quality(flags: Flags, grid: SkyGrid, reach: float) -> Flags:
    """A pixel has the flags of the samples inside it, and of those within `reach` pixels."""
    quality = np.zeros(grid.shape[0] * grid.shape[1], np.uint16)
    np.bitwise_or.at(quality, grid.pixel_of, flags)
    if reach and flags.any():
        pixels = KDTree(np.indices(grid.shape).reshape(2, -1).T)
        near = KDTree(grid.places[flags > 0]).sparse_distance_matrix(
            pixels, reach, output_type="ndarray"
        )
        np.bitwise_or.at(quality, near["j"], flags[flags > 0][near["i"]])
    return quality.reshape(grid.shape)
