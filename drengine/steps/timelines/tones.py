"""Steady tones, such as mains pickup. Frequencies are in cycles per sample."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

_OVER_NOISE_POWER = 30.0
_LEAST_SHARE_OF_SWING = 1e-3
_MOST_TONES = 4
_CHUNK = 64
_LEAST_CYCLES = 30


def find_tones(samples: NDArray[np.float32], low: float, high: float) -> list[float]:
    """Those of (sample, pixel) values that lie outside `low` to `high`, the strongest first."""
    count = len(samples)
    window = np.blackman(count).astype(np.float32)[:, np.newaxis]
    size = scipy.fft.next_fast_len(count, real=True)
    scaled = samples / np.ptp(samples, axis=0).clip(1e-37) * window
    power = np.square(np.abs(scipy.fft.rfft(scaled, size, axis=0))).mean(axis=1, dtype=np.float64)
    if len(power) < 2 * _CHUNK:
        return []
    chunks = power[: len(power) // _CHUNK * _CHUNK].reshape(-1, _CHUNK)
    usual = maximum_filter1d(np.median(chunks, axis=1), 3, mode="nearest")
    usual = usual[np.minimum(np.arange(len(power)) // _CHUNK, len(usual) - 1)]
    frequency = np.arange(len(power)) / size
    is_tone = power > np.maximum(
        _OVER_NOISE_POWER * usual, (_LEAST_SHARE_OF_SWING * 0.21 * count) ** 2
    )
    is_tone &= (power == maximum_filter1d(power, 13)) & ((frequency < low) | (frequency > high))
    is_tone[:_LEAST_CYCLES] = is_tone[-1] = False
    peaks = np.flatnonzero(is_tone)
    peaks = peaks[np.argsort(-power[peaks])[:_MOST_TONES]]
    before, here, after = (np.log(power[peaks + offset] + 1e-300) for offset in (-1, 0, 1))
    return ((peaks + 0.5 * (after - before) / (2 * here - before - after)) / size).tolist()


def tone_basis(times: NDArray[np.int64], tones: Sequence[float]) -> NDArray[np.float32]:
    """(sample, term): orthonormal tones whose amplitude and phase may drift a little."""
    angles = 2 * np.pi * np.outer(times - times[0], tones)
    drifts = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(times)), 2)
    terms = drifts[:, :, None] * np.hstack((np.cos(angles), np.sin(angles)))[:, None]
    return np.linalg.qr(terms.reshape(len(times), -1))[0].astype(np.float32)


def remove_tones(blocks: NDArray[np.float32], basis: NDArray[np.float32]) -> None:
    """From (..., sample, pixel) values, in place."""
    blocks -= basis @ (basis.T @ blocks)


@contextmanager
def tones_hidden(
    blocks: NDArray[np.float32], basis: NDArray[np.float32] | None
) -> Iterator[NDArray[np.float32]]:
    """Gives the blocks without the tones. Changes to those then go into the blocks."""
    if basis is None:
        yield blocks
        return
    before = blocks - basis @ (basis.T @ blocks)
    yield (after := before.copy())
    blocks += after - before


def steadiness(samples: NDArray[np.float32], split: int, tone: float) -> float:
    """1 for a tone that keeps its phase from the samples before `split` to those after."""
    time, pieces = np.arange(len(samples)), (slice(split), slice(split, None))
    best = 0.0
    for trial in tone + np.linspace(-0.1, 0.1, 21) / len(samples):
        turned = np.exp(-2j * np.pi * trial * time)
        first, second = (np.hanning(len(time[one])) * turned[one] @ samples[one] for one in pieces)
        best = max(best, (first @ second.conj()).real / (np.abs(first) @ np.abs(second) + 1e-300))
    return float(best)
