"""What a few pixels of one whole scan show: where the light is, and where it is symmetric.

Samples are (sample, pixel) and evenly spaced. Frequencies are fractions of Nyquist.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from drengine.model.arrays import Floats
from drengine.model.errors import BadDataError
from drengine.steps.interferograms.burst import BURST_OVER_MEDIAN_POWER

Samples = NDArray[np.float32]

_LONGEST_REACH = 4096
_LIT_SHARE_OF_POWER = 1e-3
_LIT_OVER_NOISE = 5.0
_VALLEY_SHARE = 0.5
_LONGER_LOOK, _RESOLVED_CHANNELS, _BURST_OVER_USUAL = 16, 12, 5.0
_SYMMETRIC = 0.75
_RIVAL_SHARE_OF_POWER = 0.35
"""An echo has at most a quarter of its burst's power."""


class Light(NamedTuple):
    low: float
    centre: float
    high: float


def find_light(samples: Samples, row: int, reach: int = _LONGEST_REACH) -> Light | None:
    """Where the spectrum of the samples about `row` stands clear of noise and drift."""
    core = samples[max(row - reach, 0) : row + reach]
    # Differences keep drift from leaking, and then it is no stronger than at any other frequency.
    steps = np.diff(core, axis=0)
    steps = steps / np.abs(steps).max(axis=0).clip(1e-37)
    along = np.arange(len(steps)) - (min(row, reach) - 0.5)
    window = np.cos(np.pi / 2 * along / np.where(along < 0, -along[0] + 1, along[-1] + 1)) ** 2
    size = scipy.fft.next_fast_len(len(steps), real=True)
    spectra = scipy.fft.rfft(steps * window.astype(np.float32)[:, None], size, axis=0)[1:]
    frequency = np.arange(1, len(spectra) + 1) / (size / 2)
    power = uniform_filter1d(np.square(np.abs(spectra)).mean(axis=1, dtype=np.float64), 5)
    slope = np.square(2 * np.sin(np.pi / 2 * frequency))
    least = _LIT_OVER_NOISE * (1 + 3 / samples.shape[1])
    excess = np.where(power > least * np.quantile(power / slope, 0.25) * slope, power, 0)
    excess[:3] = 0
    # Drift falls steeply from zero, to a valley. Light that reaches zero has none so near.
    valley = 3 + int(np.argmax(np.diff(power[3:], append=np.inf) > 0))
    if power[valley] < _VALLEY_SHARE * power[3] and valley < len(power) / 8:
        excess[:valley] = 0
    if not excess.any():
        return None
    light = excess / np.maximum(slope, slope[excess.argmax()] / 4)
    low, high = frequency[light > _LIT_SHARE_OF_POWER * light.max()][[0, -1]]
    return Light(float(low), float(frequency @ light / light.sum()), float(high))


def find_slow_light(samples: Samples, row: int, reach: int) -> Light | None:
    """That of a burst whose fringes are so slow that within `reach` they would pass for drift."""
    if len(samples) < _LONGER_LOOK * reach // 2:
        return None
    light = find_light(samples, row, _LONGER_LOOK * reach)
    if not light or light.centre * reach > _RESOLVED_CHANNELS:
        return None
    # Drift and pickup are as slow, but no stronger at the burst than elsewhere.
    stretches = np.array_split(samples, len(samples) // (2 * reach))
    usual = np.median([one.std(axis=0) for one in stretches], axis=0)
    at_burst = samples[max(row - reach, 0) : row + reach].std(axis=0)
    return light if np.mean(at_burst > _BURST_OVER_USUAL * usual) > 0.5 else None


def centre_of_symmetry(
    samples: Samples, row: int, stated_row: float | None, near: float, band: tuple[float, float]
) -> float:
    """ZPD, given that the envelope peaks at `row`: it may have two humps, or be broad and noisy.

    That is `stated_row` if the fringes are as symmetric within `near` of there as anywhere.
    """
    first = max(row - _LONGEST_REACH, 0)
    fringes = _analytic(samples[first : row + _LONGEST_REACH], band)
    power = np.square(np.abs(fringes))
    if not np.isfinite(power).all():
        raise BadDataError("the signal overflows single precision; check its type and byte order")
    typical, smooth = np.median(power, axis=0), uniform_filter1d(power, 9, axis=0)
    fringes *= smooth > np.minimum(4 * typical, 0.05 * smooth.max(axis=0))
    size, count = scipy.fft.next_fast_len(2 * len(fringes)), len(fringes)
    # Entry m pairs the samples on the two sides of m / 2, as far as both sides reach.
    paired = np.abs(scipy.fft.ifft(scipy.fft.fft(fringes, size, axis=0) ** 2, axis=0))
    paired, twice = paired[: 2 * count - 1], np.arange(2 * count - 1)
    running = np.cumsum(np.r_[0, np.square(np.abs(fringes)).sum(axis=1)], dtype=np.float64)
    energy = running[np.minimum(twice, count - 1) + 1] - running[np.maximum(twice - count + 1, 0)]
    lit = np.flatnonzero(np.diff(running) >= 0.25 * np.diff(running).max())

    def symmetry(centre: float, reach: float) -> float:
        """1 for fringes that are symmetric about some place within `reach`."""
        places = np.abs(twice - 2 * (centre - first)) <= 2 * max(reach, 1)
        places &= np.abs(twice / 2 + first - row) <= np.minimum(twice, twice[::-1]) / 2
        shares = paired[places] / energy[places, np.newaxis].clip(1e-300)
        return float(shares.max(axis=0, initial=0).sum())

    best = first + paired.sum(axis=1).argmax() / 2
    trials = [(float(row), near), (best, near)]
    if stated_row is not None and lit[0] - near <= stated_row - first <= lit[-1] + near:
        trials.insert(0, (stated_row, near))
    scores = np.array([symmetry(*trial) for trial in trials])
    doubt = (
        0.002
        + 1.5 * np.sqrt(typical.sum() / power.max(axis=0).sum()) * abs(1 - scores.max()) ** 0.5
    )
    if scores.max() < _SYMMETRIC:  # Dispersion leaves no centre but the envelope's.
        return float(row)
    return trials[int(np.argmax(scores >= scores.max() - doubt))][0]


def burst_width(envelope: Floats) -> int:
    """The samples about the highest peak that have over a twentieth of its power."""
    dim = np.flatnonzero(envelope < 0.05 * envelope.max())
    return int(np.diff(np.r_[0, dim, len(envelope)])[np.searchsorted(dim, envelope.argmax())])


def rival_bursts(envelope: Floats, least_apart: int) -> list[int]:
    """The rows of up to four separate bursts of about the same height, the highest first."""
    left, rows = envelope.copy(), list[int]()
    least = max(_RIVAL_SHARE_OF_POWER * left.max(), BURST_OVER_MEDIAN_POWER * np.median(left))
    reach = max(least_apart, 4 * burst_width(envelope))
    while len(rows) < 4 and left.max() > least:
        rows.append(int(left.argmax()))
        left[max(rows[-1] - reach, 0) : rows[-1] + reach] = 0
    return rows


def _analytic(samples: Samples, band: tuple[float, float]) -> NDArray[Any]:
    size = scipy.fft.next_fast_len(len(samples) + 64, real=True)
    levelled = samples - np.linspace(samples[0], samples[-1], len(samples), dtype=np.float32)
    spectra = scipy.fft.rfft(levelled / np.abs(levelled).max().clip(1e-37), size, axis=0)
    frequency, width = np.arange(len(spectra)) / (size / 2), max(band[1] - band[0], 8 / size)
    below = (band[0] - frequency) / min(width / 2, band[0] / 2 + 1e-9)
    gain = np.clip(1 - np.maximum(below, (frequency - band[1]) / (width / 2)), 0, 1)
    return scipy.fft.ifft(spectra * gain.astype(np.float32)[:, None], size, axis=0)[: len(samples)]
