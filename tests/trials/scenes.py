"""What the scenes of all recipes are made of: light, a moving mirror, and a detector's faults."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline
from scipy.signal import czt


@dataclass
class Trial:
    arrays: dict
    parameters: dict
    judge: Callable
    """From a result: (found, truth, sigma), each (channel, pixel), on the channels that count."""
    pixels: int
    traits: dict
    """What was drawn, for whoever looks into a failure."""
    calibration: dict | None = None
    true_faults: dict = field(default_factory=dict)
    """Faults that a flag or a warning is right to name, each with the pixels that have it."""


class Dice:
    """Draws a scene's traits, and keeps them."""

    def __init__(self, seed):
        self.random, self.traits = np.random.default_rng(seed), {}

    def keep(self, name, value):
        if value:
            self.traits[name] = float(f"{value:.3g}") if isinstance(value, float) else value
        return value

    def chance(self, name, probability):
        return self.keep(name, bool(self.random.random() < probability))

    def choice(self, name, *options):
        return self.keep(name, options[self.random.integers(len(options))])

    def uniform(self, name, low, high, probability=1.0):
        value = self.random.uniform(low, high)
        return self.keep(name, value if self.random.random() < probability else 0.0)

    def scale(self, name, low, high, probability=1.0):
        """Evenly in the logarithm, or else 0."""
        value = float(np.exp(self.random.uniform(np.log(low), np.log(high))))
        return self.keep(name, value if self.random.random() < probability else 0.0)


class Light:
    """The interferogram 2 Re integral of density(s) exp(2 pi i s x) ds, for |x| up to `reach`."""

    def __init__(self, density, top, reach):
        step = 1 / (24 * top)
        size = 1 << int(np.ceil(np.log2(4 * reach / step)))
        fringes = np.fft.irfft(density(np.fft.rfftfreq(size, step)), size) / step
        rows = np.arange(-int(reach / step) - 4, int(reach / step) + 5)
        self.at = CubicSpline(step * rows, fringes[rows])
        self._step, self.peak = step, np.abs(fringes[rows]).max()

    def seen(self, wavenumber, reach):
        """The density that a perfect spectrometer finds, if its OPD ends at `reach`."""

        x, step = np.linspace(0, reach, int(reach / self._step) + 2, retstep=True)
        weighted = self.at(x) * np.r_[1, np.full(len(x) - 2, 2), 1] * step
        turn, start = (
            np.exp(2j * np.pi * step * one) for one in (np.diff(wavenumber)[0], wavenumber[0])
        )
        return czt(weighted, len(wavenumber), 1 / turn, start).real


def window(wavenumber, low, high, edge):
    return (1 + np.tanh((wavenumber - low) / edge)) * (1 + np.tanh((high - wavenumber) / edge)) / 4


def shuttle(low, high, step, scans, jitter, random):
    """The positions of alternating scans between rests, at a speed that wobbles by `jitter`."""
    legs = [np.zeros(20)]
    for scan in range(scans):
        legs += [np.full(int((high - low) / step), (-1.0) ** scan), np.zeros(20)]
    speed = ndimage.uniform_filter1d(np.concatenate(legs), 7)
    period, phase = random.uniform(40, 90), random.uniform(0, 6)
    wobble = 1 + jitter * np.sin(2 * np.pi * np.arange(len(speed)) / period + phase)
    return low + step * np.cumsum(speed * wobble)


def spoil(dice, signal, noise, burst, free_hz=()):
    """Add noise and faults to (sample, pixel) fringes. Pickup lies in one of the `free_hz` ranges,
    which are in cycles per sample."""
    random, (samples, pixels) = dice.random, signal.shape
    time = np.arange(samples)[:, np.newaxis]
    signal += noise * random.standard_normal(signal.shape)
    if drift := dice.scale("drift", 0.03, 3, 0.4):
        knots = np.linspace(0, samples, samples // 2000 + 3)
        signal += (
            drift * burst * CubicSpline(knots, random.normal(size=(len(knots), pixels)))(time[:, 0])
        )
    if len(free_hz) and (pickup := dice.scale("pickup", 1, 100, 0.15)):
        frequency = dice.uniform("pickup_cycles", *free_hz[random.integers(len(free_hz))])
        signal += pickup * noise * np.sin(2 * np.pi * frequency * time + random.uniform(0, 6))
    if glitch := dice.scale("glitch", 0.1, 10, 0.35):
        tail = dice.choice("glitch_tail", 0, 0, 0.7)
        for _ in range(1 + samples // 4000):
            since = time - random.integers(samples, size=pixels)
            shape = (since >= 0) * np.exp(-since.clip(0) / max(tail, 1e-3))
            signal += (glitch * burst + 10 * noise) * random.choice((-1, 0, 1), pixels) * shape
    if jump := dice.scale("jump", 0.3, 100, 0.15):
        is_after = time >= random.integers(samples, size=pixels)
        signal += (jump * burst + 30 * noise) * random.choice((-1, 0, 1), pixels) * is_after
    return signal
