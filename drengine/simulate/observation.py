"""An FTS-2 observation as the telescope writes it: many sweeps, and all that can go wrong."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from drengine.model.arrays import Floats
from drengine.model.bands import FTS2_BANDS_PER_CM
from drengine.model.dataset import Dataset
from drengine.model.header import card
from drengine.simulate.source import Simulation, Source, soft_window

Filter = Literal["850", "450"]

FRAME_S = 1 / 172
CENTRE_MM = 228.0
OPD_CM_PER_MM = 0.4
_ACCELERATION_MM_PER_S2 = 100.0
_REST_FRAMES = 20
_STUB_FRAMES = 40


@dataclass(frozen=True)
class _Waveband:
    subarray: str
    band: tuple[float, float]
    speed_mm_per_s: float


WAVEBANDS = {
    "850": _Waveband("s8d", FTS2_BANDS_PER_CM["850"], 4.2),
    "450": _Waveband("s4a", FTS2_BANDS_PER_CM["450"], 2.1),
}


@dataclass(frozen=True, eq=False)
class Observation(Simulation):
    zpd_mm: Floats
    """Each pixel's ZPD, from the stage centre."""


def simulate_observation(
    filter_name: Filter = "850",
    shape: tuple[int, ...] = (40, 32),
    scans: int = 6,
    *,
    travel_mm: float = 38.0,
    noise: float = 2e-3,
    glitches: int = 3,
    dead_fraction: float = 0.3,
    lag_s: float = 0.0063,
    off_axis: Floats | None = None,
    sky: Floats | None = None,
    seed: int = 0,
) -> Observation:
    """Simulate an FTS-2 observation in pW: alternating scans between rests, then a stub.

    Every live pixel has its own gain, fringe sign, ZPD, offset and drift, and one missing sample.

    - `filter_name` is `"850"` or `"450"`, and `shape` is that of the pixels.
    - `travel_mm` is the stage's in each scan. Spectral-line mode has 444.
    - `noise` is a standard deviation, as a fraction of the burst.
    - `glitches` counts each pixel's spikes, and `dead_fraction` is the share of dead pixels.
    - `lag_s` is how far the signal lags behind the positions.
    - `off_axis` has a factor for each pixel, which multiplies the OPD that it sees.
    - `sky` has a gain for each pixel, with its sign. With it, no sample is missing.

    Returns a `Simulation` that also has `zpd_mm`: each pixel's ZPD, from the stage's centre.
    """
    waveband, pixels = WAVEBANDS[filter_name], int(np.prod(shape))
    stage, optics, faults = np.random.default_rng(seed).spawn(3)
    position_mm = stage_positions(scans, travel_mm, waveband.speed_mm_per_s, stage)
    frames = np.arange(len(position_mm))
    seen_mm = np.interp(frames - lag_s / FRAME_S, frames, position_mm)
    opd_cm = OPD_CM_PER_MM * (seen_mm - CENTRE_MM)

    source = _source(waveband.band, OPD_CM_PER_MM * travel_mm / 2)
    gain = optics.uniform(0.6, 1.4, pixels)
    tilt = np.linspace(-0.03, 0.05, pixels) if pixels > 1 else 0.0
    zpd_mm = tilt + optics.normal(0, 0.005, pixels)
    turn = np.exp(-2j * np.pi * np.outer(source.wavenumber, OPD_CM_PER_MM * zpd_mm))
    response = optics.choice((-1, 1), pixels) * gain * turn
    if sky is not None:
        gain = np.array(sky, np.float64).ravel()
        response = gain * turn
    if off_axis is None:
        signal = source.interferograms(opd_cm, response, np.float32)
    else:
        signal = np.column_stack(
            [
                source.interferograms(factor * opd_cm, response[:, [pixel]], np.float32)
                for pixel, factor in enumerate(off_axis.ravel())
            ]
        )
    brightest = 1.0 if sky is None else np.abs(gain).max()
    spoil(signal, float(brightest * source.amplitude.sum()), noise, glitches, faults)
    if sky is None:
        signal[faults.integers(len(signal), size=pixels), np.arange(pixels)] = np.nan
    dead = faults.permutation(pixels)[: int(dead_fraction * pixels)]
    signal[:, dead] = gain[dead] = np.nan

    dataset = Dataset(
        {"signal": signal.reshape(-1, *shape), "position": position_mm.astype(np.float32)},
        header=header_of(filter_name, waveband),
        units={"signal": "pW"},
        title=f"Simulated FTS-2 observation at {filter_name} um",
    )
    return Observation(dataset, source, gain.reshape(shape), waveband.band, zpd_mm.reshape(shape))


def stage_positions(
    scans: int, travel_mm: float, speed_mm_per_s: float, random: np.random.Generator
) -> Floats:
    step_mm = speed_mm_per_s * FRAME_S
    ramp_frames = speed_mm_per_s / _ACCELERATION_MM_PER_S2 / FRAME_S
    start_mm, legs = CENTRE_MM - travel_mm / 2, []
    for scan in range(scans + 1):
        end_mm = CENTRE_MM + (-1) ** scan * travel_mm / 2 + random.normal(0, step_mm)
        frame = np.arange(round(abs(end_mm - start_mm) / step_mm + ramp_frames))
        speed = np.minimum(np.minimum(frame + 1, frame[::-1] + 1) / ramp_frames, 1)
        speed *= 1 + 0.02 * np.sin(frame / 11 + random.uniform(0, 2 * np.pi))
        moving = start_mm + (end_mm - start_mm) * np.cumsum(speed) / speed.sum()
        legs += [np.full(_REST_FRAMES, start_mm), moving if scan < scans else moving[:_STUB_FRAMES]]
        start_mm = end_mm
    return np.concatenate(legs)


def _source(band: tuple[float, float], reach_cm: float) -> Source:
    """A continuum through the filter, with an atmospheric dip and an unresolved line."""
    low, high = band

    def density(wavenumber: Floats) -> Floats:
        dip = 0.4 * np.exp(-(((wavenumber - (high - 0.3)) / 0.1) ** 2))
        return soft_window(wavenumber, low, high, 0.08) * (1 - dip)

    line = Source(np.array([low + 0.31]), np.array([0.5 / reach_cm]))
    return Source.from_density(density, low - 0.6, high + 0.6, 2 * reach_cm) + line


def spoil(
    signal: NDArray[np.float32],
    burst: float,
    noise: float,
    glitches: int,
    random: np.random.Generator,
) -> None:
    frames, pixels = signal.shape
    columns, stride = np.arange(pixels), 16
    coarse = gaussian_filter1d(random.standard_normal((frames // stride + 2, pixels)), 5, axis=0)
    coarse = np.cumsum(coarse, axis=0) * (0.05 * burst) + burst * random.uniform(50, 200, pixels)
    for first in range(0, frames, stride):
        rows, (here, ahead) = signal[first : first + stride], coarse[first // stride :][:2]
        rows += here + np.outer(np.arange(len(rows)) / stride, ahead - here)
        rows += noise * burst * random.standard_normal(rows.shape, np.float32)
    for _ in range(glitches):
        signal[random.integers(frames, size=pixels), columns] += burst * random.uniform(
            0.2, 2, pixels
        )


def header_of(filter_name: str, waveband: _Waveband) -> tuple[str, ...]:
    values = {
        "TELESCOP": "JCMT",
        "INSTRUME": "SCUBA-2",
        "OBJECT": "SIMULATED",
        "SUBARRAY": waveband.subarray,
        "FILTER": filter_name,
        "INBEAM": "fts2",
        "FTS_MODE": "FSCAN",
        "FTS_CNTR": CENTRE_MM,
        "SCANVEL": waveband.speed_mm_per_s,
        "STEPTIME": 0.005,
        "AMSTART": 1.2,
        "AMEND": 1.3,
    }
    return tuple(card(keyword, value) for keyword, value in values.items())
