"""From each detector's spectrum at each pointing to a cube on the sky: section 4.2 of the paper."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import Arrays, Floats
from drengine.model.errors import BadDataError
from drengine.model.parameters import Parameters
from drengine.model.quality import Quality
from drengine.model.units import GHZ_PER_WAVENUMBER
from drengine.recipes.budget import check_size
from drengine.recipes.context import Context
from drengine.recipes.spire.calibration import Calibration
from drengine.recipes.spire.pointing import ARCSEC, Pointing, degrees_of, east_and_north
from drengine.steps.sky.projection import Cube, Spectra, convolved, naive

_SPARSE_PIXEL_ARCSEC = {"ssw": 38.0, "slw": 70.0}
_JIGGLE_REACH_ARCSEC = 60.0
_DIFFRACTION_ARCSEC_GHZ = 22_550.0
"""1.2 wavelengths over 3.29 m."""


@dataclass(frozen=True, eq=False)
class _SkyGrid:
    """A tangent plane, with north up and east to the left."""

    centre: Floats
    pixel_arcsec: float
    origin: Floats
    """The centre's row and column."""
    places: Floats
    """Each sample's row and column."""

    @classmethod
    def around(cls, directions: Floats, pixel_arcsec: float) -> Self:
        centre = directions.mean(axis=0)
        east, north = east_and_north(centre)
        depth = pixel_arcsec * ARCSEC * directions @ (centre / np.linalg.norm(centre))
        places = np.column_stack((directions @ north / depth, -directions @ east / depth))
        origin = -np.rint(places).min(axis=0)
        return cls(centre, pixel_arcsec, origin, places + origin)

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = np.rint(self.places).max(axis=0) + 1
        return int(rows), int(columns)

    @property
    def pixel_of(self) -> NDArray[np.int64]:
        return np.rint(self.places).astype(np.int64) @ np.array([self.shape[1], 1])

    def as_array(self) -> Floats:
        return np.array([*degrees_of(self.centre), *self.origin[::-1], self.pixel_arcsec / 3600])


def project(
    arrays: Arrays,
    pointing: Pointing,
    calibration: Calibration,
    parameters: Parameters,
    context: Context,
) -> tuple[Arrays, str]:
    """`arrays` are by (pointing, detector). Returns the cube's, and a note of its grid."""
    is_used, wavenumber = arrays["scan_count"] > 0, arrays["wavenumber"]
    if pointing.directions is None or not np.isfinite(pointing.directions[is_used]).all():
        raise BadDataError(
            "a map needs ra and dec: for each detector, or with east_offset and north_offset in "
            "the calibration"
        )
    detector = int(is_used.any(axis=0).argmax())
    visited = pointing.directions[:, detector]
    pixel_arcsec = parameters.pixel_arcsec or _pixel_arcsec(visited, parameters)
    grid = _SkyGrid.around(pointing.directions[is_used], pixel_arcsec)
    rows, columns = grid.shape
    pixels, extent = rows * columns, f"{rows} by {columns} pixels"
    size_bytes = 8 * pixels * max(6 * len(wavenumber), 3 * len(grid.places))
    check_size(f"a map of {extent}", size_bytes, parameters, context)

    def gridded(*names: str) -> Cube:
        spectra = Spectra(
            *(arrays[name][..., is_used].astype(np.float64) for name in (*names, "scan_count"))
        )
        if parameters.projection == "naive":
            return naive(spectra, grid.pixel_of, pixels)
        centres = np.indices(grid.shape, np.float64).reshape(2, -1).T
        beams = _beam_arcsec(wavenumber, calibration, detector) / pixel_arcsec
        return convolved(spectra, grid.places, centres, beams)

    plain, apodized = gridded("spectrum", "variance"), gridded("apodized", "apodized_variance")
    cubes: Arrays = {
        "spectrum": plain.values.astype(np.float32),
        "variance": plain.variance,
        "coverage": plain.coverage.astype(np.float32),
        "apodized": apodized.values.astype(np.float32),
        "apodized_variance": apodized.variance,
    }
    quality = np.zeros(pixels, np.uint16)
    np.bitwise_or.at(quality, grid.pixel_of, arrays["quality"][is_used])
    quality[np.isnan(plain.values).all(axis=0)] = Quality.DEAD
    return {
        "wavenumber": wavenumber,
        **{name: values.reshape(-1, rows, columns) for name, values in cubes.items()},
        "quality": quality.reshape(grid.shape),
        "resolution": np.full(grid.shape, arrays["resolution"][is_used].max()),
        "sky_grid": grid.as_array(),
    }, f"{parameters.projection}, {extent} of {pixel_arcsec:g} arcsec"


def _pixel_arcsec(visited: Floats, parameters: Parameters) -> float:
    """Table 2: sparse, intermediate or full, by how many positions make up one jiggle."""
    near = np.sum(np.linalg.norm(visited - visited[0], axis=1) < _JIGGLE_REACH_ARCSEC * ARCSEC)
    positions_across = 4 if near >= 16 else 2 if near >= 4 else 1
    return _SPARSE_PIXEL_ARCSEC[parameters.array or ""] / positions_across


def _beam_arcsec(wavenumber: Floats, calibration: Calibration, detector: int) -> Floats:
    frequency_ghz = GHZ_PER_WAVENUMBER * wavenumber
    if "beam_width" not in calibration:
        return _DIFFRACTION_ARCSEC_GHZ / frequency_ghz
    if not ((widths := calibration.curve("beam_width", detector, frequency_ghz)) > 0).all():
        raise BadDataError("beam_width must be positive, in arcsec")
    return widths
