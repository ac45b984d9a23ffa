"""From each detector's spectrum at each pointing to a cube on the sky: section 4.2 of the paper."""

import numpy as np

from drengine.model.arrays import Arrays, Floats
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.parameters import Parameters
from drengine.model.quality import Quality
from drengine.model.units import GHZ_PER_WAVENUMBER
from drengine.recipes.spire.state import Spire
from drengine.recipes.spire.tables import Tables
from drengine.recipes.stage import Stage
from drengine.steps.sky.directions import ARCSEC, SkyGrid
from drengine.steps.sky.projection import Cube, Spectra, convolved, naive

_SPARSE_PIXEL_ARCSEC = {"ssw": 38.0, "slw": 70.0}
_JIGGLE_REACH_ARCSEC = 60.0
_DIFFRACTION_ARCSEC_GHZ = 22_550.0
"""1.2 wavelengths over 3.29 m."""


class Project(Stage[Spire]):
    """Grids the spectra into a cube on the sky, by pixel or by a Gaussian as wide as the beam."""

    name = "projection"
    parameters = ("projection", "pixel_arcsec")

    def check(self, parameters: Parameters) -> None:
        if parameters.projection != "none" and (
            not parameters.array or parameters.source == "point"
        ):
            raise BadParameterError("a map needs array=slw or array=ssw, and source=extended")

    def applies(self, run: Spire) -> bool:
        return run.parameters.projection != "none"

    def prepare(self, run: Spire) -> None:
        arrays, parameters = run.by_pointing, run.parameters
        is_used, wavenumber = arrays["scan_count"] > 0, run.wavenumber
        if run.directions is None or not np.isfinite(run.directions[is_used]).all():
            raise BadDataError(
                "a map needs ra and dec: for each detector, or with east_offset and north_offset "
                "in the calibration"
            )
        detector = int(is_used.any(axis=0).argmax())
        visited = run.directions[:, detector]
        pixel_arcsec = parameters.pixel_arcsec or _pixel_arcsec(visited, parameters)
        grid = SkyGrid.around(run.directions[is_used], pixel_arcsec)
        rows, columns = grid.shape
        pixels, extent = rows * columns, f"{rows} by {columns} pixels"
        size_bytes = 8 * pixels * max(6 * len(wavenumber), 3 * len(grid.places))
        run.check_size(f"a map of {extent}", size_bytes)

        def gridded(*names: str) -> Cube:
            spectra = Spectra(
                *(arrays[name][..., is_used].astype(np.float64) for name in (*names, "scan_count"))
            )
            if parameters.projection == "naive":
                return naive(spectra, grid.pixel_of, pixels)
            centres = np.indices(grid.shape, np.float64).reshape(2, -1).T
            beams = _beam_arcsec(wavenumber, run.tables, detector) / pixel_arcsec
            return convolved(spectra, grid.places, centres, beams)

        plain, apodized = gridded("spectrum", "variance"), gridded("apodized", "apodized_variance")
        cubes: Arrays = {
            "spectrum": plain.values.astype(np.float32),
            "variance": plain.variance,
            "coverage": plain.coverage.astype(np.float32),
            "apodized": apodized.values.astype(np.float32),
            "apodized_variance": apodized.variance,
        }
        if parameters.variance == "false":
            del cubes["variance"], cubes["apodized_variance"]
        quality = np.zeros(pixels, np.uint16)
        np.bitwise_or.at(quality, grid.pixel_of, arrays["quality"][is_used])
        quality[np.isnan(plain.values).all(axis=0)] = Quality.DEAD
        run.arrays = {
            "wavenumber": wavenumber,
            **{name: values.reshape(-1, rows, columns) for name, values in cubes.items()},
            "quality": quality.reshape(grid.shape),
            "resolution": np.full(grid.shape, arrays["resolution"][is_used].max()),
            "sky_grid": grid.as_array(),
        }
        self.note = f"{parameters.projection}, {extent} of {pixel_arcsec:g} arcsec"
        run.say(f"map: {self.note}")


def _pixel_arcsec(visited: Floats, parameters: Parameters) -> float:
    """Table 2: sparse, intermediate or full, by how many positions make up one jiggle."""
    near = np.sum(np.linalg.norm(visited - visited[0], axis=1) < _JIGGLE_REACH_ARCSEC * ARCSEC)
    positions_across = 4 if near >= 16 else 2 if near >= 4 else 1
    return _SPARSE_PIXEL_ARCSEC[parameters.array or ""] / positions_across


def _beam_arcsec(wavenumber: Floats, tables: Tables, detector: int) -> Floats:
    frequency_ghz = GHZ_PER_WAVENUMBER * wavenumber
    if "beam_width" not in tables:
        return _DIFFRACTION_ARCSEC_GHZ / frequency_ghz
    if not ((widths := tables.curve("beam_width", detector, frequency_ghz)) > 0).all():
        raise BadDataError("beam_width must be positive, in arcsec")
    return widths
