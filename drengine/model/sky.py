"""Where a map lies on the sky, as its arrays and header say."""

from typing import NamedTuple

import numpy as np

from drengine.model.arrays import Floats
from drengine.model.dataset import Dataset
from drengine.model.header import Header


class Sky(NamedTuple):
    """A tangent plane with north up and east to the left. Angles are in degrees."""

    ra: float
    dec: float
    x: float
    y: float
    """The pixel, from 0, at which the plane touches the sky."""
    pixel_deg: float
    shape: tuple[int, ...]
    system: str
    beam_deg: float
    """0 if it is not known."""

    def degrees_at(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        east, north = np.radians(self.pixel_deg * np.array([self.x - x, y - self.y]))
        cos, sin = np.cos(np.radians(self.dec)), np.sin(np.radians(self.dec))
        level = cos - north * sin
        dec = np.degrees(np.arctan2(sin + north * cos, np.hypot(east, level)))
        return (self.ra + np.degrees(np.arctan2(east, level))) % 360, dec


def sky_of(dataset: Dataset) -> Sky | None:
    grid, beam = (dataset.arrays.get(name, np.empty(0)) for name in ("sky_grid", "beam"))
    maps = [dataset[name] for name in ("spectrum", "area") if name in dataset]
    if grid.shape != (5,) or grid.dtype.kind != "f" or not np.isfinite(grid).all() or not maps:
        return None
    if maps[0].ndim != 3 or not grid[4] > 0:
        return None
    system = "ICRS" if Header(dataset.header).text("RADESYS") == "ICRS" else "FK5"
    is_known = beam.size and beam.dtype.kind == "f" and np.isfinite(beam).all()
    ra, dec, x, y, size = map(float, grid)
    beam_deg = float(np.median(beam)) / 3600 if is_known else 0.0
    return Sky(ra, dec, x, y, size, maps[0].shape[1:], system, beam_deg)


def velocity_frame_of(dataset: Dataset) -> str:
    """As FITS names it."""
    stated = Header(dataset.header).text("SPECSYS")
    return stated if stated in ("LSRK", "BARYCENT") else "TOPOCENT"
