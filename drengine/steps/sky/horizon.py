"""From a telescope's azimuth and elevation to the ICRS, and its velocity, by ERFA.

As at the JCMT itself, there is no refraction and no polar motion in these coordinates.
"""

import erfa
import numpy as np

from drengine.model.arrays import Floats
from drengine.steps.sky.directions import ARCSEC, unit_vectors

_MJD_ZERO, _DAY_S = 2400000.5, 86400.0
_PROBE_RAD = 100 * ARCSEC
_SUN_IN_LSRK = 20e3 / erfa.CMPS * unit_vectors(np.array(270.9595417), np.array(30.0046667))
"""20 km/s towards 18h, +30 degrees in B1900, over the speed of light."""


class Site:
    """An observatory, for the hours about one time."""

    def __init__(
        self, geocentric_m: Floats, tai_mjd: float, ut1_less_utc_s: float, leap_s: float | None
    ) -> None:
        longitude, latitude, height_m = erfa.gc2gd(erfa.WGS84, geocentric_m)
        # The bare functions, since the others warn of any year beyond their table of leap seconds.
        utc_mjd = sum(erfa.ufunc.taiutc(0.0, _MJD_ZERO + tai_mjd)[:2]) - _MJD_ZERO
        if leap_s is None:
            leap_s = round((tai_mjd - utc_mjd) * _DAY_S)
        self._ut1_less_tai_days = (ut1_less_utc_s - leap_s) / _DAY_S
        self._context = erfa.ufunc.apco13(
            _MJD_ZERO, utc_mjd, ut1_less_utc_s, longitude, latitude, height_m, 0, 0, 0, 0, 0, 1
        )[0]

    def directions(self, tai_mjd: Floats, azimuth: Floats, elevation: Floats) -> Floats:
        """(..., 3) unit vectors, from radians."""
        context = erfa.aper13(_MJD_ZERO, tai_mjd + self._ut1_less_tai_days, self._context)
        apparent = erfa.atoiq("A", azimuth, np.pi / 2 - elevation, context)
        return np.asarray(erfa.s2c(*erfa.aticq(*apparent, context)))

    def focal_planes(
        self, tai_mjd: Floats, azimuth: Floats, elevation: Floats, offsets_arcsec: Floats
    ) -> Floats:
        """(frame, 3, 3). The point (x, y) in arcsec, at the Nasmyth focus, looks along (x, y, 1)
        times this. `offsets_arcsec` are (frame, 2): the secondary's, in azimuth and elevation."""
        cos, sin = np.cos(elevation), np.sin(elevation)
        probes = _PROBE_RAD * np.array([[cos, -sin, 0 * cos], [sin, cos, 0 * cos]])
        across, up = probes + ARCSEC * offsets_arcsec.T[:, np.newaxis]
        level = cos - up * sin
        turned = azimuth + np.arctan2(across, level)
        vectors = self.directions(
            tai_mjd, turned, np.arctan2(sin + up * cos, np.hypot(across, level))
        )
        vectors /= (vectors * vectors[2]).sum(axis=-1, keepdims=True)
        vectors[:2] = (vectors[:2] - vectors[2]) * ARCSEC / _PROBE_RAD
        return vectors.swapaxes(0, 1)

    def doppler_factor(self, direction: Floats, frame: str) -> float:
        """What turns a frequency seen here into one in the `barycentric` frame or the `lsrk`."""
        velocity = self._context["v"] + (frame == "lsrk") * _SUN_IN_LSRK
        return float((1 - velocity @ direction) / np.sqrt(1 - velocity @ velocity))


def looking_along(planes: Floats, places_arcsec: Floats) -> Floats:
    """(plane, place, 3) unit vectors, for (place, 2) points of the focal plane."""
    vectors = places_arcsec @ planes[:, :2] + planes[:, 2:]
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
