"""An imaging spectrometer like GIFTS: warm, non-linear, behind fore-optics, and wide in field."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from drengine.model.arrays import Floats
from drengine.model.dataset import Dataset
from drengine.simulate.source import soft_window

BandName = Literal["long_wave", "short_wave"]

BANDS = {"long_wave": (685.0, 1130.0), "short_wave": (1650.0, 2250.0)}
STEP_CM = 3 * 1.064e-4
"""Three fringes of the laser. Nyquist is 1566 cm-1, so the short-wave band folds over."""
TEMPERATURES_K = {"hot": 286.0, "ambient": 260.0, "extended_hot": 300.0, "extended_ambient": 250.0}

_CORNER_FACTOR = 0.9977
_OVERSAMPLING = 32
_PLANCK_C1, _PLANCK_C2_CM_K = 1.191042972e-5, 1.438776877
_INSTRUMENT_K, _FORE_OPTICS_K = 265.0, 240.0
_COUNTS = 4000.0
"""The hot blackbody's burst."""


def blackbody(wavenumber: Floats, temperature_k: float) -> Floats:
    """In mW m-2 sr-1 (cm-1)-1."""
    return _PLANCK_C1 * wavenumber**3 / np.expm1(_PLANCK_C2_CM_K * wavenumber / temperature_k)


@dataclass(frozen=True, eq=False)
class GiftsSimulation:
    dataset: Dataset
    calibration: Dataset
    scene_k: float
    lines: Floats
    """Their wavenumbers, and their areas in radiance times cm-1."""
    factors: Floats
    nesr: Callable[[Floats], Floats]
    """The noise of one scan, as (channel, y, x), for an unapodized transform."""

    def truth(self, wavenumber: Floats) -> Floats:
        """The scene's radiance on unpadded channels, with each pixel's own sinc for its lines."""
        widths = (wavenumber[1] - wavenumber[0]) / self.factors
        radiance = np.multiply.outer(blackbody(wavenumber, self.scene_k), np.ones_like(widths))
        for centre, area in self.lines.T:
            radiance += area / widths * np.sinc(np.divide.outer(wavenumber - centre, widths))
        return radiance

    def error_k(self, result: Dataset) -> Floats:
        """Each pixel's RMS error in brightness temperature."""
        sigma = result["wavenumber"][:, np.newaxis, np.newaxis]
        found, true = (
            _PLANCK_C2_CM_K * sigma / np.log1p(_PLANCK_C1 * sigma**3 / radiance)
            for radiance in (result["spectrum"], self.truth(result["wavenumber"]))
        )
        return np.sqrt(np.mean((found - true) ** 2, axis=0))


def simulate_gifts(
    band: BandName = "long_wave",
    shape: tuple[int, int] = (32, 32),
    scans: int = 3,
    samples: int = 4096,
    *,
    reference_scans: int | None = None,
    scene_k: float = 275.0,
    lines: int = 30,
    noise: float = 1e-5,
    non_linearity: float = 0.04,
    shifts: Mapping[str, Sequence[float]] | None = None,
    seed: int = 0,
) -> GiftsSimulation:
    """Simulate a GIFTS scene with absorption lines, and its blackbody views and stim readings.

    - `band` is `long_wave` or `short_wave`, and `shape` is that of the pixels.
    - `scans` counts those of the scene, each of `samples`. Each blackbody has `reference_scans`,
      by default as many.
    - `scene_k` is the scene's temperature in kelvin, and `lines` is its number of lines.
    - `noise` is a fraction of the hot burst, and `non_linearity` the loss of slope at its level.
    - `shifts` are those of ZPD in each scan, in samples, for views such as `"scene"` and `"hot"`.
      They are repeated as needed.

    Returns an object with the `dataset` and the `calibration` for `recipe="gifts"`. Its
    `truth(wavenumber)` is the true radiance in mW m-2 sr-1 (cm-1)-1, and `error_k(result)` is each
    pixel's RMS error in kelvin.
    """
    optics, sky, faults = np.random.default_rng(seed).spawn(3)
    instrument = _Instrument(BANDS[band], shape, samples, non_linearity, optics)
    centres = np.linspace(*BANDS[band], lines + 2)[1:-1] + sky.uniform(-3, 3, lines)
    areas = -sky.uniform(0.1, 0.5, lines) * blackbody(centres, scene_k) / (samples * STEP_CM)

    def record(name: str, kelvin: float, count: int, lines: Floats) -> NDArray[np.float32]:
        moves = np.resize((shifts or {}).get(name, 0.0), count)
        light = instrument.interferogram(kelvin, lines, is_outside=name not in ("hot", "ambient"))
        readings = {move: instrument.readings(*light, move) for move in set(moves)}
        recorded = np.array([readings[move] for move in moves])
        for scan in recorded if noise else ():
            scan += np.float32(noise * _COUNTS) * faults.standard_normal(scan.shape, np.float32)
        return recorded

    views = {
        name: record(name, kelvin, reference_scans or scans, np.empty((2, 0)))
        for name, kelvin in TEMPERATURES_K.items()
    }
    scene = record("scene", scene_k, scans, np.array([centres, areas]))
    levels = np.multiply.outer(np.linspace(0.2, 5, 12) * _COUNTS, instrument.gain)
    tables = {
        "stim_off": instrument.detect(levels),
        "stim_on": instrument.detect(levels + 0.1 * _COUNTS * instrument.gain),
        "off_axis": instrument.factors,
        "band": np.array(BANDS[band]),
        **{f"{name}_temperature": np.array(kelvin) for name, kelvin in TEMPERATURES_K.items()},
    }
    title = f"Simulated GIFTS scene: {band.replace('_', ' ')}"
    return GiftsSimulation(
        Dataset(
            {"signal": scene, "position": instrument.opd_cm}, units={"signal": "count"}, title=title
        ),
        Dataset(views | tables, title="Simulated GIFTS calibration"),
        scene_k,
        np.array([centres, areas]),
        instrument.factors,
        lambda wavenumber: noise * _COUNTS * instrument.radiance_per_count(wavenumber),
    )


class _Instrument:
    def __init__(
        self,
        band: tuple[float, float],
        shape: tuple[int, int],
        samples: int,
        non_linearity: float,
        random: np.random.Generator,
    ) -> None:
        self._band, self._non_linearity = band, non_linearity
        self.opd_cm = STEP_CM * (np.arange(samples) - samples // 2)
        radius = np.hypot(*(np.indices(shape) - (np.reshape(shape, (2, 1, 1)) - 1) / 2))
        self.factors = np.cos(np.arccos(_CORNER_FACTOR) * radius / max(radius.max(), 1))
        self.gain = random.normal(1, 0.08, shape).clip(0.5, 1.5)
        self._zpd_cm = STEP_CM * (0.3 + random.normal(0, 0.05, shape))
        self._phase_terms = random.uniform(-1, 1, 5)
        # Fine enough in wavenumber that the burst does not recur within four scans.
        self._fine = scipy.fft.rfftfreq(4 * samples * _OVERSAMPLING, STEP_CM / _OVERSAMPLING)[1:]
        self._fine = self._fine[self._fine < 2 * band[1]]
        self._scale = 1.0
        self._scale = (
            _COUNTS / self.interferogram(TEMPERATURES_K["hot"], np.empty((2, 0)), False)[1]
        )

    def interferogram(
        self, kelvin: float, lines: Floats, is_outside: bool
    ) -> tuple["scipy.interpolate.CubicSpline", float]:
        """On the axis, against OPD; and the level of the light that is not modulated."""
        sigma, spacing = self._fine, self._fine[0]
        along = (sigma - np.mean(self._band)) / np.ptp(self._band)
        passed = self._transmission(sigma) if is_outside else 1.0
        radiance = passed * blackbody(sigma, kelvin) + (1 - passed) * blackbody(
            sigma, _FORE_OPTICS_K
        )
        own_phase = 2.2 + 0.4 * self._phase_terms[3] + 0.5 * self._phase_terms[4] * along
        emission = 0.3 * blackbody(sigma, _INSTRUMENT_K) * np.exp(1j * own_phase)
        amplitudes = spacing * self._response(sigma) * (radiance + emission)
        size = 4 * len(self.opd_cm) * _OVERSAMPLING
        steps = np.arange(-size // 7, size // 7)
        values = (size / 2 * scipy.fft.irfft(np.append(0, amplitudes), size))[steps]
        opd_cm = steps * STEP_CM / _OVERSAMPLING
        for centre, area in zip(lines[0][:, np.newaxis], lines[1], strict=True):
            line = area * self._transmission(centre) * self._response(centre)
            values += np.abs(line) * np.cos(2 * np.pi * centre * opd_cm + np.angle(line))
        return scipy.interpolate.CubicSpline(opd_cm, values), float(np.abs(amplitudes).sum())

    def readings(
        self, fringes: "scipy.interpolate.CubicSpline", level: float, shift: float
    ) -> NDArray[np.float32]:
        readings = np.empty((len(self.opd_cm), *self.gain.shape), np.float32)
        for row, gain in enumerate(self.gain):
            nominal_cm = self.opd_cm[:, np.newaxis] - shift * STEP_CM - self._zpd_cm[row]
            light = 0.5 * _COUNTS + 1.2 * level + fringes(self.factors[row] * nominal_cm)
            readings[:, row] = self.detect(gain * light)
        return readings

    def detect(self, light: Floats) -> Floats:
        """A detector that saturates gently."""
        return light / (1 + self._non_linearity / 2 * light / (1.7 * _COUNTS))

    def radiance_per_count(self, wavenumber: Floats) -> Floats:
        """What white noise of one count in each sample amounts to in each channel."""
        size = np.abs(self._response(wavenumber)) * self._transmission(wavenumber)
        slope = self.gain * (1 - self._non_linearity * self.gain)
        return np.sqrt(2 * len(self.opd_cm)) * STEP_CM / np.multiply.outer(size, slope)

    def _response(self, wavenumber: Floats) -> NDArray[np.complex128]:
        along = (wavenumber - np.mean(self._band)) / np.ptp(self._band)
        size = soft_window(wavenumber, self._band[0] - 25, self._band[1] + 25, 10) * (1 + along / 3)
        phase = np.polynomial.polynomial.polyval(along, self._phase_terms[:3])
        return np.asarray(self._scale * size * np.exp(1j * phase))

    def _transmission(self, wavenumber: Floats) -> Floats:
        return 0.92 + 0.02 * np.cos(wavenumber / 90)
