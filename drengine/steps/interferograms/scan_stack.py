"""Steps on one detector's repeated interferograms, as (scan, sample) on a common grid."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.polynomial import Polynomial
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d, map_coordinates, maximum_filter1d, median_filter

from drengine.model.arrays import Floats
from drengine.steps.timelines.lag import phasors

_WINDOW, _END_SAMPLES = 65, 3
_THRESHOLD_MADS, _LEAST_SIGMA = 6.0, 6.0
_TRENDS, _REFINEMENTS = 3, 2
_LEAST_FOR_TREND = 12
_CLEAR_POWER_RATIO = 20.0
_SMOOTHING_CHANNELS = 1.0


def without_baseline(scans: Floats, cutoff: float) -> Floats:
    """Removes all below `cutoff` cycles per sample. Cosines, unlike an FFT, need no equal ends."""
    terms = scipy.fft.dct((scans - scans.mean(axis=1, keepdims=True)).astype(np.float32))
    terms[:, : int(np.ceil(2 * cutoff * scans.shape[1]))] = 0
    return scipy.fft.idct(terms).astype(np.float64)


def without_suspects(scans: Floats, is_suspect: NDArray[np.bool_]) -> Floats:
    """They are replaced by the mean of the other scans, where any of those is sound."""
    sound = np.count_nonzero(~is_suspect, axis=0)
    means = (scans * ~is_suspect).sum(axis=0) / np.maximum(sound, 1)
    return np.where(is_suspect & (sound > 0), means, scans)


def find_outliers(scans: Floats, tolerance: float) -> NDArray[np.bool_]:
    """The worst scan, wherever the scatter across scans stands out from its own windowed MAD.

    Scans may differ by `tolerance` of the local signal.
    """
    scatter = scans.std(axis=0, ddof=1)
    usual = median_filter(scatter, _WINDOW, mode="mirror")
    spread = 1.4826 * median_filter(np.abs(scatter - usual), _WINDOW, mode="mirror")
    ordered = np.sort(scans.T.astype(np.float32, order="C")).T  # Short rows sort fastest.
    median = (ordered[(len(scans) - 1) // 2] + ordered[len(scans) // 2]) / 2
    signal = maximum_filter1d(np.abs(median), _WINDOW // 4)
    limit = usual + _THRESHOLD_MADS * spread + tolerance * signal
    # Among many samples, noise alone passes that limit now and then.
    noise = np.median(scatter[:: len(scatter) // 999 + 1]) * (1 + 0.5 / (len(scans) - 1))
    limit = np.maximum(limit, noise * np.sqrt(1 + _LEAST_SIGMA**2 / (len(scans) - 1)))
    limit[:_END_SAMPLES] = limit[-_END_SAMPLES:] = np.inf  # The baseline is least sure there.
    is_outlier, odd = np.zeros(scans.shape, np.bool_), np.flatnonzero(scatter > limit)
    is_outlier[np.abs(scans[:, odd] - median[odd]).argmax(axis=0), odd] = True
    return is_outlier


class StackPhase(NamedTuple):
    """At evenly spaced frequencies from 0 to Nyquist."""

    measured: Floats
    """Of the mean scan, and NaN where it is faint."""
    shared: Floats
    own: Floats
    """(scan, channel): `shared`, and each scan's own line."""


def measure_phase(cores: Floats) -> StackPhase | None:
    """From samples -n to n about ZPD. None if they show no burst.

    A spectrum may change sign, so the phase is measured from its square, and known only modulo pi.
    Of the two choices, that nearer zero at zero frequency is taken.
    """
    half = cores.shape[1] // 2
    window = np.cos(np.pi / 2 * np.arange(-half, half) / half) ** 2

    def windowed(scans: Floats) -> NDArray[np.complex128]:
        return scipy.fft.rfft(scipy.fft.ifftshift(scans[:, :-1] * window, axes=1))

    spectra = windowed(cores)
    mean, channels = spectra.mean(axis=0), np.arange(half + 1)
    power = np.abs(mean) ** 2
    noise = max(1.44 * np.median(power), 1e-8 * power.max())
    if not power.max() > _CLEAR_POWER_RATIO * noise:
        return None
    is_lit = power > _CLEAR_POWER_RATIO / 4 * noise
    squared = mean * mean * is_lit
    slope = np.angle(squared[1:] @ squared[:-1].conj())
    shared = (slope * channels + np.angle(squared @ np.exp(-1j * slope * channels))) / 2
    # The window blurs the phase at the band's edges. Little phase gives little blur.
    for turn in range(_TRENDS + _REFINEMENTS):
        [left] = windowed(without_phase(cores.mean(axis=0, keepdims=True), shared[np.newaxis]))
        bend = np.angle(gaussian_filter1d(left * left * is_lit, _SMOOTHING_CHANNELS) + noise)
        unwrapped, peak = np.unwrap(bend), power.argmax()
        measured = shared + np.angle(left * left) / 2
        step = (unwrapped - unwrapped[peak] + bend[peak]) / 2
        shared = shared + (_trend(step, power * is_lit) if turn < _TRENDS else step)

    # Each scan's own line is fitted about the band's centre, from how it turns against the mean.
    weights = power * (power > _CLEAR_POWER_RATIO * noise)
    offsets = channels - channels @ weights / weights.sum()
    turns = np.angle(spectra * mean.conj())
    tilt = (turns * offsets) @ weights / max(offsets**2 @ weights, weights.sum())
    own = shared + (turns @ weights / weights.sum())[:, np.newaxis] + np.outer(tilt, offsets)
    is_bright = weights.sum() > 50 * _CLEAR_POWER_RATIO * noise * len(cores)
    measured = np.where(weights > 0, measured, np.nan)
    return StackPhase(measured, shared, own if is_bright else np.tile(shared, (len(cores), 1)))


def _trend(phase: Floats, weights: Floats) -> Floats:
    """A cubic through the band, which carries the phase's curve on into the faint edges."""
    lit = np.flatnonzero(weights)
    if len(lit) < _LEAST_FOR_TREND:
        return phase
    cubic = Polynomial.fit(lit, phase[lit], 3, w=np.sqrt(weights[lit]))
    return cubic(np.arange(len(phase)).clip(lit[0] - 2, lit[-1] + 2))


def without_phase(scans: Floats, phases: Floats) -> Floats:
    """Each scan is turned in the spectral domain, by a phase that is known more coarsely."""
    size = scipy.fft.next_fast_len(scans.shape[1] + phases.shape[1], real=True)
    places = 2 * (phases.shape[1] - 1) * scipy.fft.rfftfreq(size)
    # Straight pieces would have corners, and those put ghosts of the burst all along the scan.
    turns = np.array(
        [map_coordinates(phase, [places], order=3, mode="nearest") for phase in phases]
    )
    spectra = scipy.fft.rfft(scans, size) * phasors(-turns)
    return scipy.fft.irfft(spectra, size)[:, : scans.shape[1]]
