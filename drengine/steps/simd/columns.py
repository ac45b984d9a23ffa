"""Statistics and copies of one lane's samples. Numba's own take seconds to compile."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.steps.simd.compiler import kernel


@kernel
def copy_values(source: NDArray[Any], target: NDArray[Any]) -> None:
    for at in range(len(target)):
        target[at] = source[at]


@kernel
def in_double(values: NDArray[Any]) -> NDArray[np.float64]:
    copy = np.empty(len(values))
    copy_values(values, copy)
    return copy


@kernel
def span(values: NDArray[Any]) -> float:
    """From the lowest to the highest."""
    low = high = values[0]
    for at in range(len(values)):
        low, high = min(low, values[at]), max(high, values[at])
    return high - low


@kernel
def peak_size(values: NDArray[Any]) -> float:
    peak = 0.0
    for at in range(len(values)):
        peak = max(peak, abs(values[at]))
    return peak


@kernel
def sort_into(values: NDArray[Any], ordered: NDArray[np.float64]) -> None:
    """By insertion, without branches. It is for a few hundred values at most."""
    for count in range(len(ordered)):
        value = np.float64(values[count])
        for rank in range(count):
            ordered[rank], value = min(ordered[rank], value), max(ordered[rank], value)
        ordered[count] = value


@kernel
def median(values: NDArray[Any]) -> float:
    ordered = np.empty(len(values))
    sort_into(values, ordered)
    return 0.5 * (ordered[len(values) // 2] + ordered[(len(values) - 1) // 2])
