"""Complex interferograms, as (sample, pixel) arrays in order of rising OPD.

A real interferogram can stand for a complex one if what that holds at each frequency -f is a fixed
multiple of the conjugate of what it holds at +f. The multiple is 0 for an analytic signal, small
if I and Q are out of balance, and of size 1 for a lock-in, whose I and Q are one signal at a
phase. So the pairs (Z(f), conj Z(-f)) lie along one axis, and what lies across it would be lost.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter, maximum_filter1d, median_filter, minimum_filter1d

from drengine.model.arrays import Floats, Mask
from drengine.steps.timelines.gaps import bridged

Complexes = NDArray[np.complex128]

_DRIFT_DEGREE, _DRIFT_CHANNELS = 3, 50
_SPIKE_RATIO, _SPIKE_REACH = 4.0, 8
_TAPERED_SHARE = 0.05
_GLITCH_SAMPLES, _BURST_EDGE = 5, 0.01
_ABOVE_MEDIAN, _NOISE_CHANNELS = 30.0, 41
"""Noise has so much power once in a billion values, and that of both sides half as much."""


class Sides(NamedTuple):
    """Sums of power for each pixel, in which what is brighter counts for more."""

    positive: Floats
    negative: Floats
    shared: Complexes
    """Of Z(f) Z(-f). Its angle is twice a lock-in's phase."""
    is_clear: Mask
    """Whether a line or a burst stands above the noise, so that the sums are of light."""


def fringes_of(samples: NDArray[Any]) -> Complexes:
    """Without the offsets and drifts of I and Q, which are their own, or lone spikes and gaps."""
    values = bridged(samples).astype(np.complex128, copy=False)
    basis = np.linalg.qr(legvander(np.linspace(-1, 1, len(values)), _DRIFT_DEGREE))[0]
    size = np.abs(values - basis @ (basis.T @ values))
    others = np.arange(-_SPIKE_REACH, _SPIKE_REACH + 1)[:, np.newaxis] != 0
    is_spike = size > _SPIKE_RATIO * maximum_filter(size, footprint=others, mode="mirror")
    values[is_spike] = np.roll(values, 1, axis=0)[is_spike]
    return np.asarray(values - basis @ (basis.T @ values))


def holds(frequencies: NDArray[Any], band: tuple[float, ...]) -> Mask:
    """Which are aliases of a frequency in the band. All are in cycles per sample."""
    return np.asarray((frequencies - band[0]) % 1 <= band[1] - band[0])


def measure_sides(fringes: Complexes, band: tuple[float, ...] | None) -> Sides:
    """From the samples or from the channels, wherever the light stands out more from the noise."""
    is_lit = _lit(len(fringes), band)
    if not is_lit.any():
        is_lit[:] = True
    positive, negative = (one * is_lit[:, np.newaxis] for one in _pairs(fringes))
    channels = np.array([positive, negative.conj()])
    samples = scipy.fft.ifft(channels, len(fringes), axis=1, norm="ortho")
    in_lines, in_burst = _moments(channels[:, is_lit]), _moments(samples)
    above, below, shared, contrast = np.where(
        in_lines[3].real > in_burst[3].real, in_lines, in_burst
    )
    return Sides(above.real, below.real, shared, contrast.real > _ABOVE_MEDIAN / 2)


def _moments(pair: Complexes) -> Complexes:
    """Those of `Sides`, and the peak's power over the median."""
    above, below = np.abs(pair) ** 2
    power = above + below
    peak = power.max(axis=0).clip(1e-300)
    weights = np.square(power / peak)
    sums = ((weights * one).sum(axis=0) for one in (above, below, pair[0] * pair[1].conj()))
    return np.array([*sums, peak / np.median(power, axis=0).clip(1e-30 * peak + 1e-300)])


def power_across(fringes: Complexes, sides: Sides, band: tuple[float, ...] | None) -> Floats:
    """(2, pixel): the power of light that lies across the axis, and all that lies along it.

    Light differs from noise in being a line or a burst. A glitch is neither.
    """
    along = np.arange(len(fringes)) + 0.5
    ends = np.minimum(along, len(fringes) - along) / (_TAPERED_SHARE * len(fringes))
    positive, negative = _pairs(fringes * np.sin(np.pi / 2 * ends.clip(max=1))[:, np.newaxis] ** 2)
    negative = negative.conj() * np.exp(1j * np.angle(sides.shared))
    tilt = np.arctan2(2 * np.abs(sides.shared), sides.positive - sides.negative) / 2
    major = np.cos(tilt) * positive + np.sin(tilt) * negative
    minor = np.cos(tilt) * negative - np.sin(tilt) * positive

    is_lit, power = _lit(len(fringes), band), np.abs(minor) ** 2
    noise = np.column_stack([median_filter(one, _NOISE_CHANNELS) for one in power.T])
    in_lines = np.sum(power, axis=0, where=is_lit[:, np.newaxis] & (power > _ABOVE_MEDIAN * noise))
    power = _envelope(minor, len(fringes))
    is_light = _is_burst(_envelope(major, len(fringes)))
    is_light &= power > _ABOVE_MEDIAN * np.median(power, axis=0)
    across = np.maximum(in_lines, np.sum(power, axis=0, where=is_light))
    return np.array([across, np.sum(np.abs(major[is_lit]) ** 2, axis=0)])


def _envelope(spectrum: Complexes, length: int) -> Floats:
    """The power of each sample. They add up to that of the channels."""
    return np.asarray(length * np.abs(scipy.fft.ifft(spectrum, length, axis=0)) ** 2)


def _is_burst(power: Floats) -> Mask:
    """The stretch about the highest peak that is too wide for a glitch."""
    lasting = minimum_filter1d(power, _GLITCH_SAMPLES, axis=0)
    is_low = maximum_filter1d(lasting, _GLITCH_SAMPLES, axis=0) < _BURST_EDGE * lasting.max(axis=0)
    stretch = np.cumsum(is_low, axis=0)
    return np.asarray(stretch == np.take_along_axis(stretch, lasting.argmax(axis=0)[None], axis=0))


def finer_sampling(band: tuple[float, ...]) -> tuple[float, int]:
    """Where the one cycle per sample that complex samples hold is taken to start, and how many
    real samples each must become for none of it to fold."""
    start, factor = max((band[0] + band[1] - 1) / 2, 0), 3
    low, high = max(start - 0.1, 0), start + 1.1
    while math.floor(2 * low / factor) != math.floor(2 * high / factor):
        factor += 1
    return start, factor


def finer_real_part(samples: NDArray[Any], start: float, factor: int) -> Floats:
    """The real part at `factor` times as many even places, from the first sample to the last."""
    # The padding keeps one end of the scan from ringing into the other.
    length = scipy.fft.next_fast_len(len(samples) * 3 // 2)
    channels = math.ceil(start * length) + np.arange(length)
    spectrum = np.zeros((factor * length, samples.shape[1]), np.complex128)
    spectrum[channels % len(spectrum)] = scipy.fft.fft(samples, length, axis=0)[channels % length]
    finer = scipy.fft.ifft(spectrum, axis=0, overwrite_x=True)[: factor * (len(samples) - 1) + 1]
    return np.asarray(factor * finer.real)


def _pairs(fringes: Complexes) -> tuple[Complexes, Complexes]:
    """Z(f) and Z(-f), from 0 to just below Nyquist. The slowest count for little, as they drift."""
    spectrum, channels = scipy.fft.fft(fringes, axis=0), np.arange((len(fringes) + 1) // 2)
    gain = (channels**2 / (channels**2 + _DRIFT_CHANNELS**2))[:, np.newaxis]
    return gain * spectrum[channels], gain * spectrum[-channels]


def _lit(length: int, band: tuple[float, ...] | None) -> Mask:
    channels = np.arange((length + 1) // 2)
    if band is None:
        return channels > 0
    return (channels > 0) & (holds(channels / length, band) | holds(-channels / length, band))
