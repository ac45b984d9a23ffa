"""A spectrometer like SPIRE behind a warm telescope. None of its tables is Herschel's own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy.fft

from drengine.model.arrays import Floats
from drengine.model.bands import SPIRE_BANDS_GHZ
from drengine.model.dataset import Dataset
from drengine.model.units import GHZ_PER_WAVENUMBER, LIGHT_KM_PER_S
from drengine.simulate.gifts import blackbody
from drengine.simulate.source import soft_window

Mode = Literal["high", "low", "map"]

BANDS_GHZ = tuple(SPIRE_BANDS_GHZ.values())
LINES_GHZ = np.array([576.268, 691.473, 809.342, 1036.912, 1267.014, 1461.134])
LINE_AREA = 2e-18
"""In W m-2 Hz-1 sr-1 times GHz."""
VELOCITY_KM_S = 25.0
TARGET_DEG = (83.82, -5.39)
SOURCE_ARCSEC = (7.0, -4.0)
"""Where a map's point source is: east and north of the target."""

_RATE_HZ, _MECHANISM_HZ, _SPEED_CM_PER_S, _TURN_S = 80.0, 226.0, 0.05, 0.4
_BEAMS_ARCSEC, _SPACINGS_ARCSEC = (35.0, 18.5), (50.5, 32.5)
_INSTRUMENT_K, _M1_K, _M2_K, _CORRECTION = 4.9, 88.0, 84.0, 1.02
_BESSEL_HZ, _RC_HZ = 25.0, 60.0
_LOW_RESOLUTION_GHZ = GHZ_PER_WAVENUMBER / (2 * 0.615)
_TABLE_STEP_CM, _TABLE_SIZE = 4e-4, 2**18


def _glow(frequency_ghz: Floats, kelvin: float) -> Floats:
    return 1e-12 / GHZ_PER_WAVENUMBER * blackbody(frequency_ghz / GHZ_PER_WAVENUMBER, kelvin)


def continuum(frequency_ghz: Floats) -> Floats:
    """The sky's, in the LSR: cold dust."""
    return 2e-3 * (frequency_ghz / 1000) ** 1.5 * _glow(frequency_ghz, 25.0)


@dataclass(frozen=True, eq=False)
class SpireSimulation:
    dataset: Dataset
    calibration: Dataset
    volts: Callable[[Floats, float], Floats]
    """The true (channel, detector) V/GHz in the instrument's frame, from GHz and resolution."""
    glitches: Floats
    """What they add to each sample."""
    noise_v: float

    def sky(self, frequency_ghz: Floats, resolution_ghz: float) -> Floats:
        """The true brightness in the LSR, for the modes whose source fills the beam."""
        sincs = np.sinc(np.subtract.outer(frequency_ghz, LINES_GHZ) / resolution_ghz)
        return continuum(frequency_ghz) + LINE_AREA / resolution_ghz * sincs.sum(axis=1)


def simulate_spire(
    mode: Mode = "high",
    shape: tuple[int, int] = (19, 37),
    scans: int = 4,
    *,
    jiggle: int = 4,
    noise: float = 1e-4,
    glitch_share: float = 0.01,
    clipping: float = 0.9,
    non_linearity: float = 0.01,
    dead: tuple[int, ...] = (),
    seed: int = 0,
) -> SpireSimulation:
    """Simulate the timelines of a spectrometer like SPIRE, which sees cold dust and six lines.

    - `mode` is `high` or `low` resolution, or `map`: a point source at low resolution, with
      `scans` at each of `jiggle` by `jiggle` pointings.
    - `shape` counts the detectors of SLW and of SSW. `dead` has the indices of any dead ones.
    - `noise` and the `clipping` level are fractions of the burst.
    - `glitch_share` is the fraction of samples that are hit, by 10 to 1000 times the noise.
    - `non_linearity` is the change of a detector's slope over a burst.

    Returns an object with the `dataset` and the `calibration` for `recipe="spire"`. Except for a
    map, its `sky(frequency_ghz, resolution_ghz)` is the true brightness in W m-2 Hz-1 sr-1.
    """
    optics, noises, faults = np.random.default_rng(seed).spawn(3)
    detectors = _Detectors(shape, optics)
    reach_cm = 12.56 if mode == "high" else 0.6
    path, sweep_s = _mechanism(reach_cm)
    across = jiggle if mode == "map" else 1
    moves = (np.indices((across, across)).reshape(2, -1) - (across - 1) / 2) * 36 / across
    duration_s = sweep_s * scans * across**2
    time_s = np.arange(0, duration_s, 1 / _RATE_HZ)
    position_time_s = np.arange(0.0031, duration_s, 1 / _MECHANISM_HZ)
    boresight = moves[:, (time_s // (sweep_s * scans)).astype(np.int64)]

    signal = detectors.timelines(path(time_s), boresight if mode == "map" else None)
    burst_v = signal.max(axis=0)
    noise_v = noise * float(burst_v.mean())
    is_hit = faults.random(signal.shape) < glitch_share
    hits = is_hit * noise_v * 10 ** faults.uniform(1, 3, signal.shape)
    glitches = scipy.signal.lfilter([-1], [1, -0.2], hits, axis=0)
    drift = np.outer(np.sin(time_s / 40), 0.05 * burst_v)
    signal += drift + noise_v * noises.standard_normal(signal.shape) + glitches
    signal, tables = _bolometers(signal, burst_v, non_linearity)
    tables["clip_low"] = tables["v0"] - 3 * burst_v
    tables["clip_high"] = tables["v0"] + clipping * burst_v
    signal = signal.clip(tables["clip_low"], tables["clip_high"])
    signal[:, list(dead)] = 0

    recorded = {
        "signal": signal,
        "time": time_s,
        "position": path(position_time_s),
        "position_time": position_time_s,
        "ra": TARGET_DEG[0] + boresight[0] / 3600 / np.cos(np.radians(TARGET_DEG[1])),
        "dec": TARGET_DEG[1] + boresight[1] / 3600,
        "instrument_temperature": _INSTRUMENT_K,
        "m1_temperature": _M1_K,
        "m2_temperature": _M2_K,
        "radial_velocity": VELOCITY_KM_S,
    }
    title = f"Simulated SPIRE observation: {mode}"
    dataset = Dataset(Dataset.of(recorded).arrays, units={"signal": "V"}, title=title)
    calibration = Dataset.of(tables | detectors.tables(is_low_resolution=mode != "high"))
    return SpireSimulation(dataset, calibration, detectors.volts, glitches, noise_v)


class _Detectors:
    """Those of SLW, then those of SSW."""

    def __init__(self, shape: tuple[int, int], random: np.random.Generator) -> None:
        self._arrays, count = np.repeat([0, 1], shape), sum(shape)
        self._factors = random.uniform(3.99, 4, count)
        self._zpds_cm = 0.82 + random.normal(0, 2e-4, count)
        self._time_constants_s = random.uniform(0.004, 0.009, count)
        self._gains = random.uniform(0.8, 1.2, count)
        self._offsets_arcsec = np.hstack([_hexagon(shape[n]) * _SPACINGS_ARCSEC[n] for n in (0, 1)])
        self._beams_arcsec = np.array(_BEAMS_ARCSEC)[self._arrays]
        self._lights = [_Light(band) for band in BANDS_GHZ]

    def timelines(self, position_cm: Floats, boresight_arcsec: Floats | None) -> Floats:
        """With no boresight, the source fills every beam."""
        signal = np.empty((len(position_cm), len(self._arrays)))
        size = scipy.fft.next_fast_len(len(signal) + 512, real=True)
        frequency_hz = scipy.fft.rfftfreq(size, 1 / _RATE_HZ)
        for detector, light in enumerate(self._lights[one] for one in self._arrays):
            opd_cm = self._factors[detector] * (position_cm - self._zpds_cm[detector])
            source = light.source(opd_cm)
            if boresight_arcsec is not None:
                away = boresight_arcsec.T + self._offsets_arcsec[:, detector] - SOURCE_ARCSEC
                source *= 0.5 ** (4 * (away**2).sum(axis=1) / self._beams_arcsec[detector] ** 2)
            fringes = self._gains[detector] * (light.background(opd_cm) + source)
            transfer = _transfer(frequency_hz, self._time_constants_s[detector])
            lagged = scipy.fft.irfft(scipy.fft.rfft(fringes, size) * transfer, size)
            signal[:, detector] = lagged[: len(signal)]
        return signal

    def volts(self, ghz: Floats, resolution_ghz: float) -> Floats:
        lines_ghz = self._lights[0].lines_ghz
        areas = self._seen(lines_ghz, lambda light: light.line_areas)
        sincs = np.sinc(np.subtract.outer(ghz, lines_ghz) / resolution_ghz) / resolution_ghz
        return self._seen(ghz, lambda light: light.density(ghz)) + sincs @ areas

    def tables(self, is_low_resolution: bool) -> dict[str, Any]:
        ghz = np.arange(400.0, 1600, 2)
        response = self._seen(ghz, lambda light: light.response(ghz))

        def measured(source: Floats) -> Floats:
            """A response that is measured in short scans holds the ringing of the band's edges."""
            if not is_low_resolution:
                return response
            elements = np.subtract.outer(ghz, ghz) / _LOW_RESOLUTION_GHZ
            sincs = np.sinc(elements) * elements[1, 0]
            return (sincs * source / source[:, np.newaxis]) @ response

        band_low, band_high = np.array(BANDS_GHZ)[self._arrays].T
        return {
            "opd_factor": self._factors,
            "zpd": self._zpds_cm,
            "time_constant": self._time_constants_s,
            "bessel_cutoff": _BESSEL_HZ,
            "rc_cutoff": _RC_HZ,
            "emissivity_correction": _CORRECTION,
            "band_low": band_low,
            "band_high": band_high,
            "east_offset": self._offsets_arcsec[0],
            "north_offset": self._offsets_arcsec[1],
            "frequency": ghz,
            "telescope_rsrf": measured(_mirrors(ghz)),
            "instrument_rsrf": -0.6 * measured(_glow(ghz, _INSTRUMENT_K)),
            "emissivity": _emissivity(ghz),
            "feedhorn_efficiency": _efficiency(ghz),
            "point_conversion": np.outer(1 / _efficiency(ghz), 2.66e15 * self._beams_arcsec**2),
            "beam_width": np.outer((1000 / ghz) ** 0.2, self._beams_arcsec),
        }

    def _seen(self, ghz: Floats, of_light: Callable[["_Light"], Floats]) -> Floats:
        """(channel, detector): what each detector's gain and filters make of its array's light."""
        fringe_hz = np.outer(ghz / GHZ_PER_WAVENUMBER, self._factors * _SPEED_CM_PER_S)
        gains = self._gains * np.abs(_transfer(fringe_hz, self._time_constants_s))
        return gains * np.column_stack([of_light(one) for one in self._lights])[:, self._arrays]


class _Light:
    """What one array sees. Its interferograms have a little dispersion."""

    def __init__(self, band_ghz: tuple[float, float]) -> None:
        self._band_ghz, self._doppler = band_ghz, 1 - VELOCITY_KM_S / LIGHT_KM_PER_S
        self.lines_ghz = LINES_GHZ * self._doppler
        self.line_areas = (
            LINE_AREA * self._doppler * self.response(self.lines_ghz) * _efficiency(self.lines_ghz)
        )
        self.background = self._interferogram(self._background, 0 * self.line_areas)
        self.source = self._interferogram(self._source, self.line_areas)

    def response(self, ghz: Floats) -> Floats:
        low_ghz, high_ghz = self._band_ghz
        return 1e12 * soft_window(ghz, low_ghz - 10, high_ghz + 10, 12) * (1000 / ghz) ** 2

    def density(self, ghz: Floats) -> Floats:
        return self._background(ghz) + self._source(ghz)

    def _background(self, ghz: Floats) -> Floats:
        return self.response(ghz) * (_mirrors(ghz) - 0.6 * _glow(ghz, _INSTRUMENT_K))

    def _source(self, ghz: Floats) -> Floats:
        return self.response(ghz) * _efficiency(ghz) * continuum(ghz / self._doppler)

    def _interferogram(
        self, density: Callable[[Floats], Floats], areas: Floats
    ) -> "scipy.interpolate.CubicSpline":
        ghz = GHZ_PER_WAVENUMBER * scipy.fft.rfftfreq(_TABLE_SIZE, _TABLE_STEP_CM)[1:]
        ghz = ghz[ghz < 2000]
        amplitudes = ghz[0] * density(ghz) * np.exp(1j * self._phase(ghz))
        steps = np.arange(-4000, 34_000)
        values = _TABLE_SIZE * scipy.fft.irfft(np.append(0, amplitudes), _TABLE_SIZE)[steps]
        angles = 2 * np.pi * np.outer(steps * _TABLE_STEP_CM, self.lines_ghz / GHZ_PER_WAVENUMBER)
        return scipy.interpolate.CubicSpline(
            steps * _TABLE_STEP_CM,
            values + np.cos(angles + self._phase(self.lines_ghz)) @ (2 * areas),
        )

    def _phase(self, ghz: Floats) -> Floats:
        return 0.05 + 0.15 * ((ghz - np.mean(self._band_ghz)) / 300) ** 2


def _emissivity(ghz: Floats) -> Floats:
    return 2.5e-3 * np.sqrt(ghz / 1000)


def _mirrors(ghz: Floats) -> Floats:
    primary = (1 - _emissivity(ghz)) * _CORRECTION * _glow(ghz, _M1_K)
    return _emissivity(ghz) * (primary + _glow(ghz, _M2_K))


def _efficiency(ghz: Floats) -> Floats:
    return 0.55 + 0.1 * ghz / 1000


def _transfer(frequency_hz: Floats, time_constant_s: Any) -> np.typing.NDArray[np.complex128]:
    _, low_pass = scipy.signal.freqs(
        *scipy.signal.bessel(6, _BESSEL_HZ, analog=True, norm="mag"), frequency_hz
    )
    electronics = low_pass / (1 + 1j * frequency_hz / _RC_HZ)
    return electronics / (1 + 2j * np.pi * frequency_hz * time_constant_s)


def _mechanism(reach_cm: float) -> tuple[Callable[[Floats], Floats], float]:
    """Its position against time, with rounded turns and jitter; and the seconds of a sweep."""
    low, travel = 0.82 - 0.62 / 4, (reach_cm + 0.64) / 4
    sweep_s = travel / _SPEED_CM_PER_S + _TURN_S

    def path(time_s: Floats) -> Floats:
        along_s = sweep_s - np.abs(time_s % (2 * sweep_s) - sweep_s)
        start_s, end_s = (
            np.clip(_TURN_S - since_s, 0, None) for since_s in (along_s, sweep_s - along_s)
        )
        moving_s = along_s - _TURN_S / 2 + (start_s**2 - end_s**2) / (2 * _TURN_S)
        return low + _SPEED_CM_PER_S * (moving_s + 4e-4 * np.sin(2 * np.pi * 1.37 * time_s))

    return path, sweep_s


def _hexagon(count: int) -> Floats:
    """(2, detector) places in a close-packed array, from its centre outward."""
    across, up = np.indices((13, 13)).reshape(2, -1) - 6
    places = np.array([across + up / 2, np.sqrt(0.75) * up])
    return places[:, np.argsort(np.hypot(*places).round(6), kind="stable")[:count]]


def _bolometers(linear: Floats, burst_v: Floats, bend: float) -> tuple[Floats, dict[str, Any]]:
    """Volts whose slope changes by `bend` over a burst, and the constants that undo that."""
    k2 = 25 * bend * burst_v
    v0, k3 = 10 * burst_v, 5 * burst_v
    k1, volts = 1 - k2 / (v0 - k3), v0 + linear
    for _ in range(3):
        miss = k1 * (volts - v0) + k2 * np.log((volts - k3) / (v0 - k3)) - linear
        volts -= miss / (k1 + k2 / (volts - k3))
    return volts, {"k1": k1, "k2": k2, "k3": k3, "v0": v0}
