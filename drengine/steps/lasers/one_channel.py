"""The phase of one channel: from its zero crossings, its analytic signal, or its arccosine.

One channel cannot tell which way the mirror goes, so its phase always rises.
"""

from functools import cached_property

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from drengine.model.arrays import Floats
from drengine.model.errors import BadDataError
from drengine.steps.lasers.channel import Channel, Windows, centred, filled
from drengine.steps.simd.compiler import kernel

_LEAST_PERIOD = 8
"""Samples. Shorter fringes are interpolated first, or their extremes would be missed."""
_HYSTERESIS = 0.3
_LEAST_CROSSINGS = 16
_PADDING_FRINGES = 12
_JITTER_RAD = 1e-4
_ODD_RATIO = 1.8
_STALL_RATIO = 4.5
_JOLT_HALVES, _SHARP_JOLT_HALVES = 0.6, 0.12


class Fringes:
    """Every phase is that of cos(phase), at each recorded sample, and all agree in their turns."""

    def __init__(self, channel: Channel, windows: Windows) -> None:
        self._envelope_fringes = windows.envelope_fringes
        self._length, self._jumps = len(channel.samples), channel.jumps
        self._factor = int(np.ceil(_LEAST_PERIOD / channel.period))
        samples = filled(channel.samples)
        if self._factor > 1:
            samples = scipy.signal.resample_poly(
                samples, self._factor, 1, window=_fine_taps(self._factor), padtype="mean"
            )
        self._samples = centred(samples, windows.offset_fringes * channel.period * self._factor)
        self._times, first_falls = _crossings(self._samples, _HYSTERESIS)
        if len(self._times) < _LEAST_CROSSINGS:
            raise BadDataError(f"the laser has only {len(self._times) // 2} fringes")
        self._phases = np.pi * (np.arange(len(self._times)) + (0.5 if first_falls else 1.5))
        self._fine_period = 2 * (self._times[-1] - self._times[0]) / (len(self._times) - 1)
        self.period = float(self._fine_period / self._factor)

    def zero_crossings(self) -> Floats:
        """Brault's method: a spline through the times of the crossings."""
        times = self._factor * np.arange(self._length, dtype=np.float64)
        within = np.clip(times, self._times[0], self._times[-1])
        beyond = self._guide(times) - self._guide(within)
        return (
            scipy.interpolate.CubicSpline(self._times, self._phases, bc_type="natural")(within)
            + beyond
        )

    def hilbert(self) -> Floats:
        return self._unwrapped(np.angle(self._analytic[:: self._factor]))

    def arccos(self) -> Floats:
        """Samples beyond the cosine's range are discarded, and their phase is interpolated."""
        phase, kept = self._arccos(), np.flatnonzero(np.abs(self.cosine) <= 1)
        return np.interp(np.arange(self._length), kept, phase[kept])

    def modified_arccos(self) -> Floats:
        """Those samples are kept at the extreme, with a little jitter that tells them apart."""
        phase, is_beyond = self._arccos(), np.abs(self.cosine) > 1
        phase[is_beyond] += _JITTER_RAD * np.random.default_rng(0).normal(size=is_beyond.sum())
        return phase

    @cached_property
    def cosine(self) -> Floats:
        """The samples over their amplitude, which is the analytic signal's, low-pass filtered."""
        stride = max(int(self._fine_period), 1)
        modulus = np.abs(self._analytic)
        coarse = modulus[: len(modulus) // stride * stride].reshape(-1, stride).mean(axis=1)
        sections = scipy.signal.butter(
            4, 2 * stride / (self._envelope_fringes * self._fine_period), output="sos"
        )
        padding = min(len(coarse) - 1, round(3 * self._envelope_fringes))
        smooth = scipy.signal.sosfiltfilt(sections, coarse, padtype="even", padlen=padding)
        times = self._factor * np.arange(self._length)
        envelope = np.interp(times, stride * (np.arange(len(smooth)) + 0.5), smooth)
        return self._samples[:: self._factor] / np.maximum(envelope, 0.1)

    def breaks(self) -> NDArray[np.bool_]:
        """The samples across which fringes may have been lost, or the mirror may have turned."""
        halves = np.diff(self._times)
        # Every other half is compared, since an offset lengthens one and shortens the next.
        changes = np.abs(np.log(halves[2:] / halves[:-2]))
        is_sudden = changes > max(np.log(_ODD_RATIO), 1.5 * np.quantile(changes, 0.95))
        is_odd = halves > _STALL_RATIO * np.median(halves)
        is_odd[2:] |= is_sudden
        is_odd[:-2] |= is_sudden
        # Dropped samples may leave no kink, but they move all later crossings.
        fours = np.convolve(halves, np.ones(4), "valid")
        steps = np.abs(8 * fours[4:-4] / (fours[:-8] + fours[8:]) - 4)
        is_odd[6:-5] |= (
            steps > max(_JOLT_HALVES, 3 * np.quantile(steps, 0.95)) if len(steps) else False
        )
        stall = _STALL_RATIO * np.median(halves)
        idle_ends = self._times[0] > stall, len(self._samples) - self._times[-1] > stall
        is_break = np.concatenate(([idle_ends[0]], is_odd, [idle_ends[1]]))
        jumps = self._jumps.copy()
        for row in np.flatnonzero(jumps).tolist():
            jumps[row] = not self._is_jolt(row, halves)
        if not is_break.any():
            return jumps
        halves_passed = np.searchsorted(self._times, self._factor * np.arange(self._length))
        return is_break[halves_passed] | jumps

    def _is_jolt(self, row: int, halves: Floats) -> bool:
        """A step of a small part of a fringe is the mirror's own, and loses no count.

        But a mirror has mass. A larger step between just two samples is one of dropped samples.
        """
        at = int(np.searchsorted(self._times, self._factor * row)) - 1
        if not 6 <= at < len(halves) - 6:
            return False
        usual = (halves[at - 6 : at - 2].sum() + halves[at + 2 : at + 6].sum()) / 8
        is_sharp = np.ptp(np.flatnonzero(self._jumps[max(row - 8, 0) : row + 9])) < 6
        step = abs(halves[at - 2 : at + 2].sum() / usual - 4)
        return bool(step < (_SHARP_JOLT_HALVES if is_sharp else _JOLT_HALVES))

    @cached_property
    def _analytic(self) -> NDArray[np.complex128]:
        """Fringes that fade out are added at both ends, where the transform would ring."""
        count, padding = len(self._samples), round(_PADDING_FRINGES * self._fine_period)
        outward = np.arange(1, padding + 1, dtype=np.float64)
        fading = np.cos(np.pi / 2 * outward / padding) ** 2
        before, after = (fading * np.cos(self._guide(t)) for t in (-outward, count - 1 + outward))
        padded = np.concatenate((before[::-1], self._samples, after))
        size = scipy.fft.next_fast_len(len(padded), real=True)
        spectrum = scipy.fft.rfft(padded, size)
        spectrum[0] = 0
        return self._samples + 1j * scipy.fft.irfft(-1j * spectrum, size)[padding:][:count]

    def _arccos(self) -> Floats:
        quadrature_sign = np.where(self._analytic.imag[:: self._factor] < 0, -1, 1)
        return self._unwrapped(quadrature_sign * np.arccos(np.clip(self.cosine, -1, 1)))

    def _unwrapped(self, wrapped: Floats) -> Floats:
        """Along the crossings, so that no burst of noise can add or lose a turn."""
        guide = self._guide(self._factor * np.arange(self._length, dtype=np.float64))
        return wrapped + 2 * np.pi * np.rint((guide - wrapped) / (2 * np.pi))

    def _guide(self, times: Floats) -> Floats:
        """Straight lines between the crossings, which go on at the speed of the last fringes."""
        reach = 4 * _PADDING_FRINGES * self._fine_period + len(self._samples)
        first_rate, last_rate = 4 * np.pi / (self._times[[4, -1]] - self._times[[0, -5]])
        knots = np.concatenate(([self._times[0] - reach], self._times, [self._times[-1] + reach]))
        ends = self._phases[0] - reach * first_rate, self._phases[-1] + reach * last_rate
        return np.interp(times, knots, np.concatenate((ends[:1], self._phases, ends[1:])))


def _fine_taps(factor: int) -> Floats:
    """A windowed sinc that is flat to nine tenths of the recording's Nyquist frequency."""
    offsets = np.arange(-24 * factor, 24 * factor + 1)
    return np.sinc(offsets / factor) * np.kaiser(len(offsets), 7.5) / factor


@kernel
def _crossings(samples: Floats, hysteresis: float) -> tuple[Floats, bool]:
    """When the samples pass from one side of the dead band to the other, and if they first fall.

    The time is where a line through all the samples of that passage is zero.
    """
    times, count, side, left, first_falls = np.empty(len(samples)), 0, 0, 0, False
    for n in range(len(samples)):
        here = 1 if samples[n] > hysteresis else -1 if samples[n] < -hysteresis else 0
        if here and here == -side:
            passage = samples[left : n + 1]
            middle, level, slope, spread = (left + n) / 2, 0.0, 0.0, 0.0
            for offset, value in enumerate(passage):
                angle, distance = np.arcsin(min(max(value, -0.9), 0.9)), left + offset - middle
                level += angle / len(passage)
                slope, spread = slope + angle * distance, spread + distance * distance
            shift = level * spread / slope if slope * here > 0 else 0.0
            times[count] = min(max(middle - shift, left + 1e-3), n - 1e-3)
            first_falls, count = first_falls if count else here < 0, count + 1
        if here:
            side, left = here, n
    return times[:count], first_falls
