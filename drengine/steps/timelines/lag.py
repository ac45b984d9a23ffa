"""Takes the phase of a detector's and its electronics' low-pass filters out of a timeline."""

from functools import cache

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from drengine.model.arrays import Floats

_PADDING = 256


def lag_phase(
    frequency_hz: Floats, time_constant_s: float, bessel_hz: float, rc_hz: float
) -> Floats:
    """Of the three in series. The filters are given by their half-power points, or 0 if absent."""
    phase = -np.arctan(2 * np.pi * frequency_hz * time_constant_s)
    if rc_hz:
        phase -= np.arctan(frequency_hz / rc_hz)
    if bessel_hz:
        phase += np.angle(scipy.signal.freqs(*_bessel(), frequency_hz / bessel_hz)[1])
    return phase


@cache
def _bessel() -> tuple[Floats, Floats]:
    return scipy.signal.bessel(6, 1, analog=True, norm="mag")


def phasors(angles: Floats) -> NDArray[np.complexfloating]:
    """exp(i angles) to 1e-7, several times faster."""
    single = angles.astype(np.float32)
    return np.cos(single) + 1j * np.sin(single)


def without_lag(
    timeline: Floats,
    rate_hz: float,
    time_constant_s: float,
    bessel_hz: float = 0,
    rc_hz: float = 0,
    restores_amplitude: bool = False,
) -> Floats:
    """The amplitude that may be restored is what the time constant takes."""
    line = np.linspace(timeline[0], timeline[-1], len(timeline))
    size = scipy.fft.next_fast_len(len(timeline) + _PADDING, real=True)
    frequency_hz = scipy.fft.rfftfreq(size, 1 / rate_hz)
    phase = lag_phase(frequency_hz, time_constant_s, bessel_hz, rc_hz)
    spectrum = scipy.fft.rfft(timeline - line, size) * phasors(-phase)
    if restores_amplitude:
        spectrum *= np.hypot(1, 2 * np.pi * frequency_hz * time_constant_s)
    return line + scipy.fft.irfft(spectrum, size)[: len(timeline)]
