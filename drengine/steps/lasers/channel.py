"""A first look at one reference channel: whether it has fringes, how long, and what spoils them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import median_filter, uniform_filter1d

from drengine.model.arrays import Floats
from drengine.steps.simd.compiler import kernel

LEAST_SAMPLES = 256
_LONGEST_SEGMENT = 16384
_MOST_SEGMENTS = 11
_LEAST_FRINGE_SHARE = 0.5
_CLIPPED_DEPTH = 0.03
_SPIKE_OVER_USUAL = 10.0
_LEAST_SPIKE = 0.1
"""Of the fringes' amplitude."""


class Windows(NamedTuple):
    """How far each step looks. The paper's 10 Hz and 10 samples are counted in fringes."""

    offset_fringes: float = 8.0
    envelope_fringes: float = 31.5
    average_fringes: float = 1 / 6
    ellipse_fringes: float = 48.0
    motion_limit: float | None = None
    """In cycles per sample. Without it, it is measured."""


USUAL_WINDOWS = Windows()


@dataclass(frozen=True, eq=False)
class Channel:
    samples: Floats
    """With spikes and short gaps repaired. What is still missing is NaN."""
    period: float
    """Samples in a fringe at the usual speed, roughly."""
    is_saturated: bool
    jumps: NDArray[np.bool_]
    """Where the fringes step, as when samples were dropped."""


def examine(recorded: ArrayLike) -> Channel | None:
    """None if the channel is flat, mostly missing, or only noise."""
    samples = np.array(recorded, np.float64)
    is_good = np.isfinite(samples)
    if 2 * np.count_nonzero(is_good) < len(samples):
        return None
    samples[~is_good] = np.nan
    period = _fringe_period(filled(samples))
    if period is None:
        return None
    low, high = np.nanpercentile(samples[:: len(samples) // 4099 + 1], (0.5, 99.5))
    is_saturated = _is_clipped(samples, (high - low) / 2)
    jumps = _repair(samples, period, _LEAST_SPIKE * (high - low) / 2)
    return Channel(samples, period, is_saturated, jumps & (not is_saturated))


def filled(samples: Floats) -> Floats:
    """With the mean in place of what is missing, so that no fringes show there."""
    is_missing = np.isnan(samples)
    return np.where(is_missing, np.nanmean(samples), samples) if is_missing.any() else samples


def centred(samples: Floats, block_samples: float) -> Floats:
    """Between about -1 and 1, by envelopes through the extremes of each block.

    A low-pass filter would not do: vibration near the fringe frequency passes for an offset.
    """
    width = min(round(block_samples), len(samples))
    blocks = samples[: len(samples) // width * width].reshape(-1, width)
    top, bottom = (
        uniform_filter1d(median_filter(extremes, 5, mode="mirror"), 3, mode="nearest")
        for extremes in (blocks.max(axis=1), blocks.min(axis=1))
    )
    amplitude = np.maximum(top - bottom, np.max(top - bottom) / 10) / 2
    middle = spread_out((top + bottom) / 2, width, len(samples))
    return (samples - middle) / spread_out(amplitude, width, len(samples))


def spread_out(values: Floats, width: int, length: int) -> Floats:
    """One value for each block of `width` samples, interpolated to every sample."""
    return np.interp(
        np.arange(length, dtype=np.float64), width * (np.arange(len(values)) + 0.5), values
    )


def mean_periodogram(samples: Floats, segment: int, stride: int) -> tuple[Floats, int]:
    """Welch's estimate, in which white noise has its variance, and the number of segments."""
    segments = sliding_window_view(samples, segment)[::stride]
    along = np.linspace(0, 2 * np.pi, segment, endpoint=False)
    window = 0.42 - 0.5 * np.cos(along) + 0.08 * np.cos(2 * along)
    spectra = scipy.fft.rfft((segments - segments.mean(axis=1, keepdims=True)) * window)
    power = np.einsum("ij,ij->j", spectra.real, spectra.real)
    power += np.einsum("ij,ij->j", spectra.imag, spectra.imag)
    return power / (len(segments) * (window @ window)), len(segments)


def _fringe_period(samples: Floats) -> float | None:
    segment = scipy.fft.prev_fast_len(min(max(len(samples) // 6, 64), _LONGEST_SEGMENT), real=True)
    stride = max(segment // 2, len(samples) // _MOST_SEGMENTS)
    power = mean_periodogram(samples, segment, stride)[0][2:]  # The first two hold only drift.
    excess = np.where(power > 4 * np.median(power), power, 0)
    if excess.sum() <= _LEAST_FRINGE_SHARE * power.sum() or np.ptp(samples) == 0:
        return None
    cycles = np.arange(2, len(power) + 2)
    return float(segment / cycles[np.argmax(cycles * excess)])


def _is_clipped(samples: Floats, amplitude: float) -> bool:
    """Whether the tops are flat for longer than rounding to the digitiser's steps explains."""
    share = max(np.mean(samples == extreme(samples)) for extreme in (np.nanmin, np.nanmax))
    depth = 1 - np.cos(np.pi * min(share, 0.5))
    if depth < _CLIPPED_DEPTH:
        return False
    step = np.diff(np.unique(samples[np.isfinite(samples)])).min()
    return bool(depth * amplitude > 3 * step)


@kernel
def _repair(samples: Floats, period: float, least_spike: float) -> NDArray[np.bool_]:
    """Replace lone spikes and missing samples by what a cosine would have. Return the steps."""
    twice_cosine = 2 * np.cos(2 * np.pi / period)
    # These weights of the nearer and the farther neighbours are exact for a cosine on a line.
    far = -1 / (2 * twice_cosine + 2) if period > 4 else 0.0
    near = 0.5 - far
    misses = np.zeros(len(samples))
    for n in range(2, len(samples) - 2):
        expected = near * (samples[n - 1] + samples[n + 1]) + far * (
            samples[n - 2] + samples[n + 2]
        )
        if np.isnan(samples[n]) and period > 4:
            samples[n] = expected
        misses[n] = 0 if np.isnan(samples[n] - expected) else samples[n] - expected
    limit = max(_SPIKE_OVER_USUAL * np.abs(misses).mean(), least_spike)
    is_jump = np.abs(misses) > limit
    for row in np.flatnonzero(is_jump):
        n = int(row)
        # A lone spike pulls both neighbours' misses the other way, by the same amount.
        others = abs(misses[n - 1] + near * misses[n]) + abs(misses[n + 1] + near * misses[n])
        if others < 0.4 * abs(misses[n]):
            samples[n] -= misses[n]
            is_jump[n - 2 : n + 3] = False
    return is_jump
