"""A smooth surface through a map of measured ZPD."""

import numpy as np

from drengine.model.arrays import Floats

LEAST_PIXELS = 4
_PIXELS_PER_TERM, _TURNS, _OUTLIER_SIGMA = 4, 10, 4.0


def smooth_surface(values: Floats) -> tuple[Floats, float]:
    """A quadratic through the finite values, less their outliers, and the scatter about it.

    With few pixels it is a plane, or level.
    """
    y, x = np.indices(values.shape) / np.reshape(values.shape, (2, 1, 1)) - 0.5
    is_known = np.isfinite(values)
    count = max(one for one in (1, 3, 6) if one == 1 or one * _PIXELS_PER_TERM <= is_known.sum())
    terms = np.stack((1 + 0 * x, x, y, x * x, x * y, y * y)[:count], axis=-1)
    surface = np.full(values.shape, np.nanmedian(values))
    for _ in range(_TURNS):
        misses = np.abs(values - surface)
        scatter = 1.4826 * float(np.nanmedian(misses))
        used = misses <= _OUTLIER_SIGMA * scatter
        surface = terms @ np.linalg.lstsq(terms[used], values[used], 1e-3)[0]
    return surface, scatter
