"""Where SCUBA-2's bolometers look through the two ports of FTS-2.

The numbers are the instrument's, as SMURF has them for the distortion NEW5.
"""

import numpy as np

from drengine.model.arrays import Floats

SUBARRAYS = tuple(f"s{band}{letter}" for band in "84" for letter in "abcd")
FIRST_MJD = 55621
"""The distortion was different before this date."""
BEAMS_ARCSEC = {"850": 14.0, "450": 8.0}
"""Full widths at half maximum, where no calibrator has measured them."""

_PITCH_MM = 1.135
_ARCSEC_PER_MM = float(np.degrees(2.4945e-5 * 0.9986) * 3600)
_LAYOUTS = {
    "s8a": ((0, 1, -37.3), (1, 0, -35.3)),
    "s8b": ((-1, 0, 37.6), (0, 1, -43.1)),
    "s8c": ((0, -1, 45.4), (-1, 0, 31.9)),
    "s8d": ((1, 0, -29.5), (0, -1, 39.7)),
    "s4a": ((0, 1, -38.7), (-1, 0, 31.6)),
    "s4b": ((-1, 0, 36.4), (0, -1, 39.6)),
    "s4c": ((0, -1, 44.2), (1, 0, -35.2)),
    "s4d": ((1, 0, -30.7), (0, 1, -43.1)),
}
"""Each axis of the focal plane, in bolometers, as multiples of column, row and 1."""
_POWERS = np.array(((0, 1, 2, 3, 0, 1, 2, 0, 1, 0), (0, 0, 0, 0, 1, 1, 1, 2, 2, 3)))
_DISTORTIONS = {
    "8": (
        (-0.11754, 1.0004, -7.6665e-05, -3.0987e-06, -0.012009),
        (3.9014e-05, 3.3449e-08, 4.9288e-05, -1.5432e-06, -1.0526e-06),
        (-0.52707, 0.0031522, 0.00011257, 1.5452e-06, 0.99956),
        (-9.6166e-05, -7.8614e-07, -8.9167e-05, 5.4614e-08, -2.379e-06),
    ),
    "4": (
        (0.27605, 0.99719, -4.9717e-05, -4.7891e-07, -0.0072979),
        (0.00011709, 2.3845e-07, 1.5125e-05, -2.3361e-06, 7.3939e-07),
        (0.20326, -0.0012542, 9.2377e-05, -1.7809e-06, 1.0028),
        (-4.7275e-05, 1.9229e-06, -5.29e-05, 9.9074e-07, -3.5012e-06),
    ),
}
"""Ten coefficients for X in mm, and then ten for Y."""
_BEHIND_PORT_1 = ("s8d", "s4a")
_MIRROR_AND_SHIFT_MM = {True: (-36.4, 38.7), False: (42.7, -40.4)}


def target_is_in_own_port(subarray: str, aperture_x_arcsec: float) -> bool:
    """The header's INSTAP_X is positive when the target is in port 1."""
    return (subarray in _BEHIND_PORT_1) == (aperture_x_arcsec > 0)


def focal_plane_arcsec(subarray: str, columns: Floats, rows: Floats, port: str) -> Floats:
    """(..., 2), before the aperture's offset. `port` is "own", "other", or "none" without FTS-2."""
    places = np.stack((columns, rows, np.ones_like(rows)), axis=-1)
    mm = _PITCH_MM * places @ np.transpose(_LAYOUTS[subarray])
    terms = (mm[..., np.newaxis] ** _POWERS).prod(axis=-2)
    x, y = np.moveaxis(terms @ np.reshape(_DISTORTIONS[subarray[1]], (2, -1)).T, -1, 0)
    mirror, shift = _MIRROR_AND_SHIFT_MM[subarray in _BEHIND_PORT_1]
    x = {"own": mirror - x, "other": x + shift, "none": x}[port]
    return np.asarray(_ARCSEC_PER_MM * np.stack((x, y), axis=-1))
