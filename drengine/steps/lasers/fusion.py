"""The paper's three ways to join the arccosine phases of two channels.

An arccosine is noisy at a fringe's extremes, so each channel leads near its own zero crossings.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from drengine.model.arrays import Floats


def on_the_scale_of(first: Floats, second: Floats) -> tuple[Floats, float]:
    """The second phase as radians of the first, and how many of those one of its own is."""
    along = second - second.mean()
    ratio = float(along @ (first - first.mean()) / (along @ along))
    return first.mean() + ratio * along, ratio


def by_substitution(first: Floats, second: Floats, average_samples: float) -> Floats:
    return np.where(_linear_weight(first, second, average_samples) > 0.5, first, second)


def by_linear_weights(first: Floats, second: Floats, average_samples: float) -> Floats:
    return second + _linear_weight(first, second, average_samples) * (first - second)


def by_least_variance(
    first: Floats, second: Floats, cosines: tuple[Floats, Floats], ratio: float
) -> Floats:
    """Equations 21 and 22. A phase error counts `ratio` times as much in the second channel."""
    own, other = (np.maximum(1 - cosine * cosine, 1e-9) for cosine in cosines)
    return second + own / (own + other / ratio**2) * (first - second)


def _linear_weight(first: Floats, second: Floats, average_samples: float) -> Floats:
    """1 at the first channel's zero crossings, 0 at its extremes, and linear in time between.

    Those points are where the moving average of both phases passes each quarter turn.
    """
    width = 2 * round(average_samples / 2) + 1
    quarters = np.maximum.accumulate(uniform_filter1d(first + second, width)) / np.pi
    numbers, times = np.arange(np.floor(quarters[0]), quarters[-1] + 1), np.arange(len(first))
    return np.interp(times, np.interp(numbers, quarters, times), numbers % 2)
