"""Checked numbers from a calibration file."""

import numpy as np

from drengine.model.arrays import Floats
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError


def numbers(file: Dataset, name: str) -> Floats:
    if file[name].dtype.kind not in "iuf" or not np.isfinite(file[name]).any():
        raise BadDataError(f"'{name}' in the calibration {file.name} holds no finite numbers")
    return np.where(np.isfinite(file[name]), file[name], np.nan).astype(np.float64)


def pixel_map(file: Dataset, name: str, shape: tuple[int, ...]) -> Floats:
    """One value for each pixel, flattened."""
    values = numbers(file, name)
    if values.squeeze().shape != np.empty(shape).squeeze().shape:
        raise BadDataError(
            f"'{name}' in the calibration {file.name} has shape {values.shape}, "
            f"but the pixels {shape}"
        )
    return values.ravel()


def off_axis_map(file: Dataset, name: str, shape: tuple[int, ...]) -> Floats:
    factors = pixel_map(file, name, shape)
    if np.nanmax(np.abs(factors - 1)) > 0.5:
        raise BadDataError("off_axis must hold the cosine of each pixel's angle, which is near 1")
    return factors
