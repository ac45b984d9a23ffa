"""Checks an input and presents it as a cube with its scan."""

from dataclasses import dataclass

import numpy as np

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.steps.blocks import Cube, Indices, as_cube, find_live
from drengine.steps.scans import Scan, find_sweeps


@dataclass(frozen=True, eq=False)
class Recording:
    cube: Cube
    pixel_shape: tuple[int, ...]
    live: Indices
    scan: Scan
    """Its positions are OPD in cm."""


def open_recording(dataset: Dataset) -> Recording:
    if "signal" not in dataset and "spectrum" in dataset:
        raise BadDataError(f"{dataset.name} is already a spectrum")
    signal = np.asarray(dataset["signal"])
    if "position" not in dataset:
        raise BadDataError(
            f"{dataset.name} has no positions: they belong in the array 'position', which in an "
            "NDF is MORE.JCMTSTATE.FTS_POS"
        )
    position = np.asarray(dataset["position"])
    for name, values in ("signal", signal), ("position", position):
        if values.dtype.kind not in "iuf":
            raise BadDataError(f"the {name} must be real numbers, not {values.dtype}")
    if not 1 <= signal.ndim <= 3 or signal.size == 0:
        raise BadDataError(f"the signal must be (sample, y, x) or less, not shape {signal.shape}")
    if position.shape != signal.shape[:1]:
        raise BadDataError(
            f"the positions have shape {position.shape}, but the signal, of shape "
            f"{signal.shape}, has {len(signal)} samples"
        )
    cube = as_cube(signal)
    sweeps = find_sweeps(position.astype(np.float64))
    if len(sweeps) > 1:
        raise BadDataError(f"the positions hold {len(sweeps)} scans, and only one can be reduced")
    return Recording(cube, signal.shape[1:], find_live(cube), sweeps[0])
