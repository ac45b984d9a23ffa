"""The spectrometer of Appiani, Scaccabarozzi and Saggin (2026), which samples evenly in time."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
import scipy

from drengine.model.arrays import Floats
from drengine.model.dataset import Dataset
from drengine.simulate.source import Simulation, Source, soft_window

LaserScene = Literal["monochromatic", "broadband", "mars"]

SPEED_CM_PER_S = 0.02
"""Of the OPD."""
RATE_HZ = 20_000.0
BAND = (200.0, 2000.0)
_TABLE_STEP_CM = 1e-5


@dataclass(frozen=True, eq=False)
class LaserSimulation(Simulation):
    opd_cm: Floats
    """The truth that the lasers measure."""


def simulate_laser_scan(
    scene: LaserScene = "broadband",
    shape: tuple[int, ...] = (),
    *,
    wavelengths_nm: tuple[float, ...] = (635.0, 635.0),
    vibration: float = 0.2,
    vibration_hz: float = 400.0,
    snr_db: float = 40.0,
    noise: float = 0.0,
    duration_s: float = 10.0,
    seed: int = 0,
) -> LaserSimulation:
    """Simulate one double-sided scan that is sampled at 20 kHz, with lasers in place of positions.

    - `scene` is `monochromatic`, `broadband` or `mars`. The light lies between 200 and 2000 cm-1.
    - `shape` is that of the detectors. By default there is one.
    - `wavelengths_nm` has one for each laser channel. The second is a quarter of a fringe ahead.
    - `vibration` is the fraction by which the speed swings, at `vibration_hz`, about its mean of
      0.02 cm of OPD a second.
    - `snr_db` is the lasers' signal-to-noise ratio.
    - `noise` is the detectors' standard deviation, as a fraction of the burst.

    Returns a `Simulation` that also has `opd_cm`, the true OPD of each sample.
    """
    random = np.random.default_rng(seed)
    time_s = np.arange(round(duration_s * RATE_HZ)) / RATE_HZ
    turning = 2 * np.pi * vibration_hz
    swing_s = vibration / turning * np.sin(turning * time_s + random.uniform(0, 2 * np.pi))
    opd_cm = SPEED_CM_PER_S * (time_s - duration_s / 2 + swing_s)

    angles = 2 * np.pi * np.outer(opd_cm, 1e7 / np.array(wavelengths_nm)) + random.uniform(0, 7)
    laser = np.cos(angles + np.pi / 2 * np.arange(len(wavelengths_nm)))
    laser += np.sqrt(0.5) * 10 ** (-snr_db / 20) * random.standard_normal(laser.shape)
    source, table = light(scene, float(np.ceil(100 * np.abs(opd_cm).max()) / 100))
    gain = random.uniform(0.5, 1.5, shape) if shape else np.ones(())
    signal = np.multiply.outer(table(opd_cm), gain)
    if noise:
        signal += noise * source.amplitude.sum() * random.standard_normal(signal.shape)
    arrays = {
        "signal": signal.astype(np.float32),
        "laser": laser.squeeze().astype(np.float32),
        "laser_wavelength_nm": np.array(wavelengths_nm),
        "time": time_s,
    }
    dataset = Dataset(arrays, units={"time": "s"}, title=f"Simulated laser scan: {scene}")
    return LaserSimulation(dataset, source, gain, BAND, opd_cm)


@cache
def light(scene: LaserScene, reach_cm: float) -> tuple[Source, "scipy.interpolate.CubicSpline"]:
    """The source, and its interferogram tabulated at fifty points to the shortest fringe."""
    if scene == "monochromatic":
        source = Source(np.array([1000.0]), np.ones(1))
    else:
        density = _broadband if scene == "broadband" else _mars
        source = Source.from_density(density, *BAND, 4 * reach_cm)
    opd_cm = np.arange(-reach_cm, reach_cm + _TABLE_STEP_CM, _TABLE_STEP_CM)
    fringes = source.interferograms(opd_cm, np.ones((len(source.wavenumber), 1), np.complex128))
    return source, scipy.interpolate.CubicSpline(opd_cm, fringes[:, 0])


def _broadband(wavenumber: Floats) -> Floats:
    bands = ((700, 25, 0.7), (1050, 15, 0.5), (1400, 40, 0.6))
    return soft_window(wavenumber, 400, 1700, 30) * _transmission(wavenumber, bands)


def _mars(wavenumber: Floats) -> Floats:
    """A surface at 270 K under carbon dioxide, dust and water ice."""
    planck = (wavenumber / 500) ** 3 / np.expm1(1.4388 * wavenumber / 270)
    bands = ((667, 40, 0.8), (825, 45, 0.1), (1075, 90, 0.3))
    return soft_window(wavenumber, 260, 1800, 12) * planck * _transmission(wavenumber, bands)


def _transmission(wavenumber: Floats, bands: tuple[tuple[float, float, float], ...]) -> Floats:
    """Gaussian bands, each with a centre, a standard deviation and a depth."""
    dips = [depth * np.exp(-0.5 * ((wavenumber - at) / width) ** 2) for at, width, depth in bands]
    return np.asarray(np.prod(1 - np.array(dips), axis=0))
