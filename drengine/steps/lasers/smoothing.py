"""Takes the noise out of a phase at frequencies above all at which the mirror is seen to move."""

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import erfc, gammainccinv

from drengine.model.arrays import Floats
from drengine.steps.lasers.channel import mean_periodogram

_LONGEST_SEGMENT = 4096
_FALSE_ALARM = 1e-6
"""The chance that noise passes for motion, at one frequency."""
_SPARE_BINS = 4
_LOCAL_SAMPLES = 32
_LOCAL_POWER_RATIO = 3.5
_LOCAL_SIGMA = 5.5


def motion_limit(phase: Floats) -> float:
    """In cycles per sample. The upper half of the spectrum is taken to be noise."""
    segment = scipy.fft.prev_fast_len(min(max(len(phase) // 8, 32), _LONGEST_SEGMENT), real=True)
    # The speed has a far smaller range of powers than the phase, so less of it leaks.
    power, count = mean_periodogram(np.diff(phase), segment, segment // 2)
    bins = np.arange(1, len(power))
    power = power[1:] / (2 * np.sin(np.pi * bins / segment)) ** 2
    threshold = (
        np.median(power[len(power) // 2 :]) * gammainccinv(count, _FALSE_ALARM) / (count - 1 / 3)
    )
    return float((bins[power > threshold].max(initial=0) + _SPARE_BINS) / segment)


def smoothed(phase: Floats, limit: float) -> Floats:
    """Leaves all below `limit` exactly, and leaves a brief jolt, which no spectrum would show."""
    if limit > 0.25:
        return phase
    removed = _above(phase, limit)
    is_motion = _stands_out(removed, _LOCAL_SAMPLES, squared=True)
    is_motion |= _stands_out(removed, round(0.25 / limit), squared=False)
    if not is_motion.any():
        return phase - removed
    width = max(round(2 / limit), _LOCAL_SAMPLES)
    kept = uniform_filter1d(maximum_filter1d(is_motion, 2 * width).astype(np.float64), width)
    return phase - removed * (1 - kept)


def _above(phase: Floats, limit: float) -> Floats:
    padding = min(round(16 / limit), len(phase) - 1)
    level = phase - np.linspace(phase[0], phase[-1], len(phase))
    padded = np.pad(level, padding, "reflect", reflect_type="odd")
    fading = np.sin(np.linspace(0, np.pi / 2, padding)) ** 2
    padded[:padding] *= fading
    padded[-padding:] *= fading[::-1]
    size = scipy.fft.next_fast_len(len(padded), real=True)
    spectrum = scipy.fft.rfft(padded, size)
    edge = np.arange(min(round(1.6 * limit * size), len(spectrum))) / size
    spectrum[: len(edge)] *= erfc((1.3 * limit - edge) / (0.075 * limit)) / 2
    return scipy.fft.irfft(spectrum, size)[padding:][: len(phase)]


def _stands_out(removed: Floats, width: int, squared: bool) -> np.typing.NDArray[np.bool_]:
    """Where the local power, or the local mean, is more than noise gives."""
    local = np.abs(uniform_filter1d(removed * removed if squared else removed, max(width, 1)))
    usual = np.median(local[:: len(local) // 4099 + 1])
    return local > (_LOCAL_POWER_RATIO if squared else 1.48 * _LOCAL_SIGMA) * usual
