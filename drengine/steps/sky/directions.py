"""Directions on the sky as unit vectors, and the tangent plane that maps lie on."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import Floats

ARCSEC = np.pi / 648_000


def unit_vectors(ra_deg: Floats, dec_deg: Floats) -> Floats:
    ra, dec = np.radians(ra_deg, dtype=np.float64), np.radians(dec_deg, dtype=np.float64)
    return np.stack((np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)), axis=-1)


def degrees_of(vectors: Floats) -> tuple[Floats, Floats]:
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def east_and_north(vectors: Floats) -> tuple[Floats, Floats]:
    ra_deg, dec_deg = degrees_of(vectors)
    return unit_vectors(ra_deg + 90, 0 * dec_deg), unit_vectors(ra_deg, dec_deg + 90)


def offsets_arcsec(directions: Floats, centre: Floats) -> Floats:
    """(..., 2): east and north of the centre, on its tangent plane."""
    depth = ARCSEC * directions @ (centre / np.linalg.norm(centre))
    return directions @ np.column_stack(east_and_north(centre)) / depth[..., np.newaxis]


def carried(vectors: Floats, start: Floats, end: Floats) -> Floats:
    """(..., 3) vectors, turned so that `start` goes to `end` and north stays north."""
    before, after = (
        np.array([*east_and_north(one), one / np.linalg.norm(one)]) for one in (start, end)
    )
    return vectors @ before.T @ after


def label_nearby(points: Floats, reach: float) -> NDArray[np.int64]:
    """Number the places that these points gather at, from 0, in the order of their first visits."""
    apart = np.linalg.norm(points[:, np.newaxis] - points, axis=2)
    return np.unique((apart < reach).argmax(axis=1), return_inverse=True)[1]


@dataclass(frozen=True, eq=False)
class SkyGrid:
    """A tangent plane, with north up and east to the left."""

    centre: Floats
    pixel_arcsec: float
    origin: Floats
    """The centre's row and column."""
    places: Floats
    """Each sample's row and column."""

    @classmethod
    def around(cls, directions: Floats, pixel_arcsec: float, centre: Floats | None = None) -> Self:
        centre = directions.mean(axis=0) if centre is None else centre
        places = offsets_arcsec(directions, centre)[:, ::-1] * [1, -1] / pixel_arcsec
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
