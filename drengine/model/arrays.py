"""Names for the kinds of array that every layer meets."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Arrays = dict[str, NDArray[Any]]


class OnDisk:
    """An array that is not whole in memory; see `runtime.matrices`."""


def as_array(values: Any) -> NDArray[Any]:
    """Like `np.asarray`, but an array on disk stays there."""
    return values if isinstance(values, OnDisk) else np.asarray(values)  # type: ignore[return-value]
