"""One clean, single-sided scan: the kind of input that the Java engine took."""

from typing import Literal

import numpy as np

from drengine.model.arrays import Floats
from drengine.model.dataset import Dataset
from drengine.simulate.source import Simulation, Source, soft_window

Scene = Literal["continuum", "two_bands", "lines", "fringes"]

STEP_CM = 0.01
BAND = (4.0, 16.0)
"""Every scene lies between these wavenumbers in cm-1: 0.08 to 0.32 of Nyquist."""
_JITTER_STEPS = 0.06


def simulate_scan(
    scene: Scene = "continuum",
    shape: tuple[int, ...] = (40, 32),
    samples: int = 5480,
    *,
    short_side: int = 400,
    falling: bool = False,
    noise: float = 0.0,
    glitches: int = 0,
    phase_scale: float = 1.0,
    seed: int = 0,
) -> Simulation:
    """Simulate one single-sided scan, as the Java engine took. Returns a `Simulation`.

    Its positions are uneven, about 0.01 cm apart, and its light lies between 4 and 16 cm-1. Every
    pixel has its own gain, offset and quadratic phase.

    - `scene` is `continuum`, `two_bands`, `lines` or `fringes`.
    - `shape` is that of the pixels.
    - `short_side` is how many of the `samples` lie before ZPD. `falling` reverses the scan.
    - `noise` is a standard deviation, as a fraction of the burst.
    - `glitches` counts each pixel's spikes. They reach half the burst, and lie anywhere but within
      three samples of it.
    - `phase_scale` multiplies the phase; 0 leaves none.
    - The same `seed` gives the same data.
    """
    positions, optics, faults = np.random.default_rng(seed).spawn(3)
    pixels = int(np.prod(shape))
    steps = np.arange(samples) - short_side + positions.uniform()
    opd_cm = STEP_CM * (steps + _JITTER_STEPS * positions.standard_normal(samples).clip(-3, 3))
    source = _source(scene, float(np.abs(opd_cm).max()), optics)
    gain = optics.uniform(0.5, 1.5, pixels)
    of_nyquist = 2 * STEP_CM * source.wavenumber
    terms = phase_scale * np.array([[0.6], [6.0], [15.0]]) * optics.uniform(-1, 1, (3, pixels))
    phase = np.vander(of_nyquist, 3, increasing=True) @ terms
    signal = source.interferograms(opd_cm, gain * np.exp(1j * phase))

    burst = source.amplitude.sum()
    signal += burst * optics.uniform(-2, 2, pixels)
    if noise:
        signal += noise * burst * faults.standard_normal(signal.shape)
    targets = np.flatnonzero(np.abs(steps) > 3)
    for _ in range(glitches):
        size = burst * faults.uniform(0.1, 0.5, pixels) * faults.choice((-1, 1), pixels)
        signal[faults.choice(targets, pixels), np.arange(pixels)] += size
    order = slice(None, None, -1 if falling else 1)
    arrays = {
        "signal": signal[order].astype(np.float32).reshape(samples, *shape),
        "position": opd_cm[order].copy(),
    }
    dataset = Dataset(arrays, units={"signal": "pW"}, title=f"Simulated scan: {scene}")
    return Simulation(dataset, source, gain.reshape(shape), BAND)


def _source(scene: Scene, reach_cm: float, random: np.random.Generator) -> Source:
    slope, gap_centre = random.uniform(-0.04, 0.04), random.uniform(9, 11)
    fringe_cm = random.uniform(0.1, 0.6) * reach_cm

    def density(wavenumber: Floats) -> Floats:
        level = soft_window(wavenumber, 5.5, 14.5, 0.2) * (1 + slope * (wavenumber - 10))
        if scene == "two_bands":
            level *= 1 - soft_window(wavenumber, gap_centre - 1.2, gap_centre + 1.2, 0.2)
        if scene == "fringes":
            level *= 1 + 0.3 * np.cos(2 * np.pi * fringe_cm * wavenumber)
        return level

    continuum = Source.from_density(density, *BAND, 2 * reach_cm)
    if scene != "lines":
        return continuum
    # Evenly spaced lines beat into bursts that rival the real one.
    centres = np.arange(random.uniform(5.2, 6), 14.8, random.uniform(0.7, 1.3))
    return continuum + Source(centres, random.uniform(0.8, 1.2, len(centres)) * 8)
