"""The weighted mean of repeated spectra, and its variance. It is the same for every recipe.

Spectra are (block, scan, channel, lane). Sums are in float64: squares of signals in watts are too
small for float32.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.special import chdtri

from drengine.model.arrays import Floats, Mask
from drengine.steps.simd.compiler import kernel
from drengine.steps.spectra.noise import smooth_variance

Spectra = NDArray[np.float32]

PROBED_SCANS = 4
"""The scatter of so few scans says little of which is the noisier, or of a peak in the noise."""
_LEAST_CHANNELS, _MOST_CHANNELS = 150, 400
"""Independent ones, over which a scan's noise and gain are measured."""
_TURNS, _LIT_RATIO, _LOUDNESS_CHANNELS = 4, 10.0, 7
_WIDEST_RATIO = 1e4
_LEAST_SPREAD = 0.3
"""In the logarithm of the variance. Below it, weights would lower the error by under 2%."""
_DRIFT_CHANCE, _FAINT_DRIFT_CHANCE = 1e-4, 1e-9
_PROBE_OVER_SCATTER, _TONE_RATIO, _PHASE_LEAK = 2.0, 12.0, 0.03


class Noise(NamedTuple):
    """How the channels of some spectra are laid out."""

    first: int
    stop: int
    """The channels with light."""
    spacing: float
    """The channels to a degree of freedom."""
    probe_spacing: float = np.inf
    """The same for the probes. If it is infinite, they serve for the weights alone."""
    is_probe_pure: bool = True


class Mean(NamedTuple):
    spectrum: Spectra
    variance: Floats
    """(block, channel, lane)."""
    weights: Floats
    """(block, scan, lane), adding up to 1."""
    scale_error: Floats
    """(block, lane): the standard error of the scans' gains, where that is more than noise."""


def coadd(
    spectra: Spectra,
    included: Mask,
    noise: Noise,
    weighs: bool,
    probe: Callable[[], Spectra] | None = None,
    shape: Floats | None = None,
) -> Mean:
    """`probe` gives spectra with the scans' noise but no light. `shape` is (block, channel, lane):
    a factor by which the noise is known to vary from channel to channel."""
    counts = included.sum(axis=1, keepdims=True)
    weights, rows = included / counts.clip(1), _measured_rows(noise, spectra.shape[2])
    level = np.ones((len(spectra), 1, spectra.shape[3])) if shape is None else 1 / shape
    some = _whitened(spectra, level, rows)
    count = some.shape[2] * min(rows.step / noise.spacing, 1)
    gains, scatter, power = _compare(some, weights)
    usual = (weights * scatter).sum(axis=1)
    probes = probe() if probe and spectra.shape[1] <= PROBED_SCANS else None
    equal, lit_gains = weights, np.where((power > _LIT_RATIO * usual)[:, np.newaxis], gains, 1)
    if weighs and counts.max() > 2:
        weights = _scatter_weights(some, included, lit_gains, count)
    is_unequal, is_fair = (weights != equal).any(axis=1), np.True_
    if probe and (probes is not None or is_unequal.any()):
        own = _whitened(probe() if probes is None else probes, level, rows)
        # In a bright source a probe holds some light. It then yields to the scatter.
        of_mean = (counts[:, 0] - 1) * (equal**2 * _mean_squares(own)).sum(axis=1)
        is_fair = of_mean < _PROBE_OVER_SCATTER * usual
        if weighs and counts.max() > 1:
            share = min(noise.spacing / noise.probe_spacing, 1) or 1
            by_probes = _probe_weights(own, included, lit_gains, count * share)
            is_used = (is_fair & (is_unequal | (probes is not None))) | (counts[:, 0] == 2)
            is_used &= (by_probes != equal).any(axis=1) | ~is_unequal
            weights = np.where(is_used[:, np.newaxis], by_probes, weights)
    if (weights != equal).any():
        gains, scatter, power = _compare(some, weights)

    freedom = (counts[:, 0] - 1).astype(np.float64)
    usual = (weights * scatter).sum(axis=1) / freedom.clip(1)
    drift = (weights * np.square(gains - 1)).sum(axis=1) / freedom.clip(1)
    by_noise = usual / (power * count).clip(1e-300)
    # A faint mean is partly its own noise, which then passes for the scans' gains.
    chance = np.where(power > _LIT_RATIO * usual, _DRIFT_CHANCE, _FAINT_DRIFT_CHANCE)
    drifts = (drift * freedom > by_noise * chdtri(freedom.clip(1), chance)) & (power > 2 * usual)
    mean, squares = _mean_and_squares(spectra, weights, np.where(drifts[:, None], gains, 1.0))

    spacing, extra, probed = noise.spacing, 0.0, None
    is_serving = noise.probe_spacing < np.inf and (noise.is_probe_pure or spectra.shape[1] == 1)
    if probes is not None and noise.probe_spacing < np.inf:
        spacing = noise.spacing if counts.max() > 1 else noise.probe_spacing
        shares = counts[:, 0] * min(spacing / noise.probe_spacing, 1)
        shares = shares * ((is_fair & noise.is_probe_pure) | (freedom == 0))
        probed = np.einsum("bskl,bsl->bkl", np.square(probes, dtype=float), weights**2)
        squares += shares[:, None] * probed
        freedom, extra = (
            freedom + shares,
            is_serving * counts.max() * min(spacing / noise.probe_spacing, 1),
        )
    squares *= level**2 / np.where(freedom > 0, freedom, np.nan)[:, np.newaxis]
    # Lanes with fewer scans than the others get fewer degrees of freedom than they should.
    follows = noise.is_probe_pure or spectra.shape[1] > 1
    variance = smooth_variance(squares, float(max(counts.max() - 1 + extra, 1)), spacing, follows)
    scale_error = np.sqrt(np.where(drifts, drift - by_noise, 0))
    variance = variance if shape is None else variance * shape**2
    if probed is not None and is_serving and noise.is_probe_pure:
        # A tone can look alike in a few scans, but then it shows in their imaginary parts.
        is_tone = (probed > _TONE_RATIO * variance) & (probed > np.square(_PHASE_LEAK * mean))
        np.copyto(variance, probed, where=is_tone)
    return Mean(mean, variance, weights, scale_error)


def weighted_mean(spectra: Spectra, weights: Floats) -> Spectra:
    return np.einsum("bskl,bsl->bkl", spectra, weights.astype(np.float32))


def _measured_rows(noise: Noise, channels: int) -> slice:
    """The band, and enough on each side of it. Far below it, the noise may be quite another."""
    spare = max(round(_LEAST_CHANNELS * noise.spacing) - (noise.stop - noise.first), 0)
    first = max(noise.first - spare // 2, (2 * noise.first + 1) // 3)
    stop = min(noise.stop + spare - (noise.first - first), channels)
    step = max(
        int(noise.spacing / 2), (stop - first) // (_MOST_CHANNELS * math.ceil(noise.spacing)), 1
    )
    return slice(min(first, stop - 1), stop, step)


def _whitened(spectra: Spectra, level: Floats, rows: slice) -> Spectra:
    if level.shape[1] == 1:
        return np.ascontiguousarray(spectra[:, :, rows])
    scaled = level[:, np.newaxis, rows].astype(np.float32)
    return np.nan_to_num(np.ascontiguousarray(spectra[:, :, rows] * scaled))


def _mean_squares(spectra: Spectra) -> Floats:
    return np.einsum("bskl,bskl->bsl", spectra, spectra, dtype=np.float64) / spectra.shape[2]


def _levelled(spectra: Spectra, loudness: Floats, count: float) -> Spectra:
    """So that each of `count` independent channels has the same say, however loud it is."""
    width = round(_LOUDNESS_CHANNELS * spectra.shape[2] / count) | 1
    loudness = np.abs(uniform_filter1d(loudness, width, axis=1))
    quiet = (loudness + 1e-12 * loudness.max(axis=1, keepdims=True) + 1e-70) ** -0.5
    return spectra * quiet[:, np.newaxis].astype(np.float32)


def _probe_weights(probes: Spectra, included: Mask, gains: Floats, count: float) -> Floats:
    loudness = np.einsum("bskl,bskl,bsl->bkl", probes, probes, included.astype(np.float64))
    return _weights(_mean_squares(_levelled(probes, loudness, count)), included, count, gains)


def _scatter_weights(spectra: Spectra, included: Mask, gains: Floats, count: float) -> Floats:
    """A scan departs from a plain mean by (1 - 2 / n) of its own variance, plus the mean's."""
    counts = included.sum(axis=1, keepdims=True).clip(1)
    equal, own_share = included / counts, (1 - 2 / counts).clip(1 / 3)
    levelled = _levelled(spectra, _mean_and_squares(spectra, equal, gains)[1], count)
    scatter = _compare(levelled, equal)[1]
    of_mean = (equal * scatter).sum(axis=1, keepdims=True) / (counts - 1).clip(1)
    least = of_mean / np.sqrt(count)
    variances = np.maximum(scatter - of_mean, least) / own_share
    first = weights = _weights(variances, included, count * own_share**2, gains)
    for _ in range(
        _TURNS if (is_unequal := (first != equal).any(axis=1, keepdims=True)).any() else 0
    ):
        # From the weighted mean it departs by (1 - weight) of its own.
        variances = _compare(levelled, weights)[1] / (1 - weights).clip(1 / np.sqrt(count))
        variances = variances.clip(1e-300 + variances.max(axis=1, keepdims=True) / _WIDEST_RATIO)
        weights = included * variances.max(axis=1, keepdims=True) / variances
        weights /= weights.sum(axis=1, keepdims=True).clip(1e-300)
    return np.where(is_unequal, weights, equal)


def _weights(variances: Floats, included: Mask, freedom: Floats | float, gains: Floats) -> Floats:
    """Inverse variances. They stay equal if chance explains how the scans differ, or if their gains
    do: weights that follow the signal would bias it."""
    counts = included.sum(axis=1, keepdims=True).clip(1)
    highest = np.where(included, variances, 0).max(axis=1, keepdims=True)
    ratios = np.nan_to_num(variances / highest.clip(1e-300), nan=1).clip(1 / _WIDEST_RATIO, 1)
    logs = np.log([ratios, ratios / gains.clip(0.7, 1.4) ** 2]) * included
    logs = (logs - logs.sum(axis=2, keepdims=True) / counts) * included
    by_chance = 2 / np.maximum(freedom, 1) * (counts + 6 * np.sqrt(2 * (counts - 1)) + 5)
    spreads = np.square(logs).sum(axis=2, keepdims=True)
    is_unequal = (spreads > np.maximum(by_chance, counts * _LEAST_SPREAD**2)).all(axis=0)
    weights = np.exp(-logs[0] * is_unequal) * included
    return weights / weights.sum(axis=1, keepdims=True).clip(1e-300)


@kernel
def _compare(spectra: Spectra, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Each scan's gain against the mean, its mean square beyond that, and the mean's own."""
    blocks, scans, channels, lanes = spectra.shape
    gains, scatter = np.zeros(weights.shape), np.zeros(weights.shape)
    power = np.zeros((blocks, lanes))
    for block in range(blocks):
        mean = _weighted(spectra[block], weights[block])
        for k in range(channels):
            for lane in range(lanes):
                power[block, lane] += mean[k, lane] ** 2 / channels
        for scan in range(scans):
            overlap, squares = np.zeros(lanes), np.zeros(lanes)
            for k in range(channels):
                for lane in range(lanes):
                    departure = spectra[block, scan, k, lane] - mean[k, lane]
                    overlap[lane] += departure * mean[k, lane]
                    squares[lane] += departure * departure
            for lane in range(lanes):
                excess = overlap[lane] / max(channels * power[block, lane], 1e-300)
                if weights[block, scan, lane] > 0:
                    gains[block, scan, lane] = 1 + excess
                    scatter[block, scan, lane] = (
                        abs(squares[lane] - excess * overlap[lane]) / channels
                    )
    return gains, scatter, power


@kernel
def _mean_and_squares(spectra: Spectra, weights: Floats, gains: Floats) -> tuple[Spectra, Floats]:
    blocks, scans, channels, lanes = spectra.shape
    means = np.empty((blocks, channels, lanes), np.float32)
    squares = np.zeros((blocks, channels, lanes))
    for block in range(blocks):
        mean, total = _weighted(spectra[block], weights[block]), squares[block]
        for scan in range(scans):
            weight, gain, spectrum = weights[block, scan], gains[block, scan], spectra[block, scan]
            for k in range(channels):
                for lane in range(lanes):
                    departure = spectrum[k, lane] - gain[lane] * mean[k, lane]
                    total[k, lane] += weight[lane] * departure**2 if weight[lane] else 0.0
        for k in range(channels):
            for lane in range(lanes):
                means[block, k, lane] = mean[k, lane]
    return means, squares


@kernel
def _weighted(spectra: Spectra, weights: Floats) -> Floats:
    mean = np.zeros(spectra.shape[1:])
    for scan in range(len(spectra)):
        weight, spectrum = weights[scan], spectra[scan]
        for k in range(len(mean)):
            for lane in range(len(weight)):
                mean[k, lane] += weight[lane] * spectrum[k, lane] if weight[lane] else 0.0
    return mean
