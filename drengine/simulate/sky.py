"""Raw files of both subarrays, as they see sources on the turning sky through the atmosphere."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import erfa
import numpy as np
import scipy

from drengine.model.arrays import Floats
from drengine.model.dataset import Dataset
from drengine.model.focal_plane import BEAMS_ARCSEC, focal_plane_arcsec
from drengine.model.header import Header, card, with_cards
from drengine.model.units import GHZ_PER_WAVENUMBER
from drengine.simulate.observation import (
    CENTRE_MM,
    FRAME_S,
    OPD_CM_PER_MM,
    WAVEBANDS,
    Filter,
    header_of,
    spoil,
    stage_positions,
)
from drengine.simulate.raw import JCMT_M, SCIENCE_START_S, in_counts, mjd_of
from drengine.simulate.source import Source, soft_window

_ARCSEC = np.pi / 648_000
_SUBARRAYS = {"850": ("s8d", "s8c"), "450": ("s4a", "s4b")}
"""Behind port 1, and behind port 2."""
_APERTURES_ARCSEC = {1: (93.5, -112.0), 2: (-110.0, -112.0)}
_OPACITY_LAWS = {"850": (3.71, -0.040, 0.202), "450": (23.3, -0.018, 0.05)}
_PW_CM_PER_JY = 2e-5
_LAG_S, _TAI_LESS_UTC_S, _UT1_LESS_UTC_S = 0.0063, 35, -0.1
_FRAMES_PER_PLACE = 43


@dataclass(frozen=True)
class SkySource:
    """A source for `simulate_sky`."""

    jy: float
    """The continuum's flux density at the band's centre."""
    east_arcsec: float = 0.0
    """Its offset from the target."""
    north_arcsec: float = 0.0
    """Its offset from the target."""
    index: float = 0.0
    """The continuum goes as the frequency to this power."""
    lines: tuple[tuple[float, float, float], ...] = ()
    """Gaussian lines: the centre and sigma of each in cm-1, and its height in Jy."""
    width_arcsec: float = 0.0
    """Its full width at half maximum, or 0 for a point."""

    def flux_jy(self, wavenumber: Floats, centre: float) -> Floats:
        """Its flux density at each `wavenumber`, in a band with this `centre`, both in cm-1."""
        lines = (
            jy * np.exp(-0.5 * ((wavenumber - at) / sigma) ** 2) for at, sigma, jy in self.lines
        )
        return np.asarray(self.jy * (wavenumber / centre) ** self.index + sum(lines))

    def share(self, square_arcsec: Any, beam_arcsec: float) -> Any:
        """The fraction of its flux in a beam of this full width, at this squared distance."""
        width = np.hypot(beam_arcsec, self.width_arcsec)
        return np.exp2(-4 * square_arcsec / width**2) * (beam_arcsec / width) ** 2


_SHUTTER = SkySource(1000, index=2)


@dataclass(frozen=True, eq=False)
class SkyObservation:
    files: tuple[Dataset, ...]
    names: tuple[str, ...]
    """As the telescope would name them."""
    sources: tuple[SkySource, ...]
    band: tuple[float, float]
    beam_arcsec: float
    zpd_mm: Floats
    """(row, column), for both subarrays."""

    def jy_per_beam(self, wavenumber: Floats) -> Floats:
        """The true spectrum at the target."""
        total = np.zeros(len(wavenumber))
        for one in self.sources:
            share = one.share(one.east_arcsec**2 + one.north_arcsec**2, self.beam_arcsec)
            total += share * one.flux_jy(wavenumber, sum(self.band) / 2)
        return total

    @property
    def is_standard(self) -> bool:
        return Header(self.files[0].header).text("STANDARD") == "T"

    def flux_table(self) -> str:
        """The first source's spectrum as text, for `calibrator_flux`."""
        wavenumber = np.linspace(self.band[0] - 1, self.band[1] + 1, 61)
        flux_jy = self.sources[0].flux_jy(wavenumber, sum(self.band) / 2)
        rows = zip(GHZ_PER_WAVENUMBER * wavenumber, flux_jy, strict=True)
        return "Frequency (GHz),Flux density (Jy)\n" + "".join(
            f"{x:.4f},{y:.6g}\n" for x, y in rows
        )


def simulate_sky(
    sources: Sequence[SkySource],
    filter_name: Filter = "850",
    *,
    scans: int = 4,
    number: int = 1,
    name: str = "SIMULATED",
    is_shutter_closed: bool = False,
    start: datetime = datetime(2014, 1, 1, 7),
    target_deg: tuple[float, float] = (83.81, -5.37),
    offsets_arcsec: Sequence[tuple[float, float]] = ((0, 0),),
    port: int = 1,
    polarity: int = 1,
    tau225: float = 0.05,
    drift_arcsec_per_s: float = 0.0,
    rows: range = range(40),
    columns: range = range(32),
    travel_mm: float = 38.0,
    noise_jy: float = 2.0,
    glitches: int = 0,
    seed: int = 0,
) -> SkyObservation:
    """Simulate the raw files of both FTS-2 subarrays, as they see `sources` through the atmosphere.

    - `filter_name` is `"850"` or `"450"`. `rows` and `columns` cut the arrays.
    - `number` and `name` are the observation's and the object's. `"CALIBRATOR"` is a standard.
    - `is_shutter_closed` makes it a ZPD observation. Otherwise both ports are open.
    - `start` is in TAI, and `target_deg` is the target's RA and Dec.
    - `offsets_arcsec` are the pointings, east and north. Each has `scans` of `travel_mm`.
    - `port` is the one that sees the target, 1 or 2. `polarity` is the sign of a burst from a
      subarray's own port.
    - `tau225` is the zenith opacity at 225 GHz.
    - `drift_arcsec_per_s` moves the target east, and its sources with it.
    - `noise_jy` is about that of one scan's channel, outside the atmosphere.
    - `glitches` counts each pixel's spikes.

    Returns an object whose `files` are the raw datasets, with the telescope's `names` for them. Its
    `jy_per_beam(wavenumber)` is the true spectrum at the target, and `flux_table()` is the text of
    a table for `calibrator_flux`.
    """
    waveband, random = WAVEBANDS[filter_name], np.random.default_rng((seed, number))
    position = stage_positions(
        scans * len(offsets_arcsec), travel_mm, waveband.speed_mm_per_s, random
    )
    frames = np.arange(len(position))
    seen_mm = np.interp(frames - _LAG_S / FRAME_S, frames, position)
    # The telescope steps while the stage rests between two scans.
    turns = np.flatnonzero(np.diff(np.r_[1, np.diff(position) == 0].astype(int)) > 0) + 10
    steps_s = SCIENCE_START_S + FRAME_S * turns[scans - 1 :: scans][: len(offsets_arcsec) - 1]
    telescope = _Telescope(start, target_deg, np.array(offsets_arcsec), steps_s, drift_arcsec_per_s)
    seconds = SCIENCE_START_S + FRAME_S * frames[::_FRAMES_PER_PLACE]
    a, b, c = _OPACITY_LAWS[filter_name]
    opacity = a * (tau225 + b + c * np.sqrt(tau225))
    transmission = np.exp(-opacity * telescope.state(seconds)["TCS_AIRMASS"])
    y, x = np.meshgrid(np.array(rows, float), np.array(columns, float), indexing="ij")
    zpd_mm = 0.02 * (y / 40 - 0.5) + 0.05 * (x / 32 - 0.5) ** 2
    (low, high), reach_cm = waveband.band, OPD_CM_PER_MM * travel_mm / 2
    fringes = [_fringes(one, low, high, reach_cm + 0.5) for one in sources]
    sample_cm = OPD_CM_PER_MM * waveband.speed_mm_per_s * FRAME_S
    noise_pw = noise_jy * _PW_CM_PER_JY / np.sqrt(reach_cm * sample_cm)
    files: list[Dataset] = []
    names = []
    for subarray, gain in zip(_SUBARRAYS[filter_name], (1.0, 0.8), strict=True):
        signal = np.zeros((len(frames), y.size), np.float32)
        for side, sign in ("own", 1), ("other", -1):
            places = (
                focal_plane_arcsec(subarray, x.ravel(), y.ravel(), side) + _APERTURES_ARCSEC[port]
            )
            for source, fringe in zip(sources, fringes, strict=True):
                beams = telescope.response(seconds, places, source, BEAMS_ARCSEC[filter_name])
                beams *= sign * polarity * gain * transmission[:, np.newaxis]
                for pixel in np.flatnonzero(np.abs(beams).max(axis=0) > 1e-5):
                    opd_cm = OPD_CM_PER_MM * (seen_mm - CENTRE_MM - zpd_mm.flat[pixel])
                    share = np.interp(frames, frames[::_FRAMES_PER_PLACE], beams[:, pixel])
                    signal[:, pixel] += share * fringe(opd_cm)
        if is_shutter_closed:
            opd_cm = OPD_CM_PER_MM * (seen_mm[:, np.newaxis] - CENTRE_MM - zpd_mm.ravel())
            signal += polarity * gain * _fringes(_SHUTTER, low, high, reach_cm + 0.5)(opd_cm)
        spoil(signal, 100 * noise_pw, 0.01, glitches, random)
        header = with_cards(
            header_of(filter_name, waveband), {"SUBARRAY": card("SUBARRAY", subarray)}
        )
        arrays = {"signal": signal.reshape(-1, *y.shape), "position": position.astype(np.float32)}
        own, _ = in_counts(
            Dataset(arrays, header, title=f"Simulated FTS-2 observation {number}"),
            np.random.default_rng((seed, len(files))),
            telescope.state,
            start,
            **_keywords(number, start, filter_name, target_deg, port, tau225),
            **_purpose(name, is_shutter_closed),
        )
        origin = (1, rows[0], columns[0])
        files += [replace(one, origin=origin) for one in own]
        names += [f"{subarray}{start:%Y%m%d}_{number:05}_{n + 1:04}.sdf" for n in range(len(own))]
    return SkyObservation(
        tuple(files), tuple(names), tuple(sources), waveband.band, BEAMS_ARCSEC[filter_name], zpd_mm
    )


def simulate_night(
    filter_name: Filter = "850",
    *,
    shape: tuple[int, int] = (40, 32),
    scans: int = 4,
    glitches: int = 1,
    seed: int = 0,
    is_whole: bool = False,
) -> tuple[SkyObservation, ...]:
    """A calibrator, and then a field in wetter weather: two sources, a line and a cloud.

    A whole night has a ZPD observation before them, and a second field after.
    """
    line = WAVEBANDS[filter_name].band[0] + 0.4, 0.06, 40
    field = (
        SkySource(50, index=3.5, lines=(line,)),
        SkySource(25, 34, -22),
        SkySource(200, -35, 25, 2, (), 45),
    )
    wetter = {"scans": scans, "tau225": 0.07, "noise_jy": 3}
    plan: list[tuple[Sequence[SkySource], dict[str, Any]]] = [
        (
            [SkySource(400, 0.8, -0.5, 2)],
            {"scans": 2, "name": "CALIBRATOR", "target_deg": (70, 15)},
        ),
        (field, {"name": "FIELD", **wetter}),
    ]
    if is_whole:
        plan.insert(
            0,
            (
                [],
                {"name": "ZPD", "travel_mm": 20, "is_shutter_closed": True, "target_deg": (80, 30)},
            ),
        )
        plan.append(([SkySource(40, 5, 5)], {"name": "OTHER", "target_deg": (100, 9), **wetter}))
    first_row, first_column = max(min(23 - shape[0] // 2, 40 - shape[0]), 0), (32 - shape[1]) // 2
    common: dict[str, Any] = {"glitches": glitches, "seed": seed}
    common["rows"] = range(40)[first_row:][: shape[0]]
    common["columns"] = range(32)[max(first_column, 0) :][: shape[1]]
    return tuple(
        simulate_sky(
            sources,
            filter_name,
            number=number,
            start=datetime(2014, 1, 1, 7) + timedelta(minutes=20 * (number - 1)),
            **common | own,
        )
        for number, (sources, own) in enumerate(plan, start=1)
    )


def _fringes(
    source: SkySource, low: float, high: float, reach_cm: float
) -> "scipy.interpolate.CubicSpline":
    def density(wavenumber: Floats) -> Floats:
        response = _PW_CM_PER_JY * soft_window(wavenumber, low, high, 0.08)
        return response * source.flux_jy(wavenumber, (low + high) / 2)

    light = Source.from_density(
        density,
        low - 0.6,
        high + 0.6,
        max([2 * reach_cm, *(1 / sigma for _, sigma, _ in source.lines)]),
    )
    opd_cm = np.linspace(-reach_cm, reach_cm, int(32 * reach_cm * high))
    return scipy.interpolate.CubicSpline(
        opd_cm, light.interferograms(opd_cm, np.ones((1, 1), complex))[:, 0]
    )


def _purpose(name: str, is_shutter_closed: bool) -> dict[str, Any]:
    cards = {"OBJECT": name, "STANDARD": name == "CALIBRATOR"}
    return cards | ({"RECIPE": "REDUCE_FTS_ZPD", "FTS_SH8C": "INBEAM"} if is_shutter_closed else {})


def _keywords(
    number: int, start: datetime, filter_name: str, target: Sequence[float], port: int, tau: float
) -> dict[str, Any]:
    stamp = f"{start - timedelta(seconds=_TAI_LESS_UTC_S):%Y%m%dT%H%M%S}"
    return {
        "OBSNUM": number,
        "OBSID": f"scuba2_{number:05}_{stamp}",
        "OBSIDSS": f"scuba2_{number}_{stamp}_{filter_name}",
        "BASEC1": target[0],
        "BASEC2": target[1],
        "INSTAP": "fts8d" if port == 1 else "fts8c",
        "INSTAP_X": _APERTURES_ARCSEC[port][0],
        "INSTAP_Y": _APERTURES_ARCSEC[port][1],
        "DTAI": _TAI_LESS_UTC_S,
        "DUT1": _UT1_LESS_UTC_S / 86400,
        **dict.fromkeys(("TAU225ST", "TAU225EN", "WVMTAUST", "WVMTAUEN"), tau),
    }


@dataclass(frozen=True, eq=False)
class _Telescope:
    start: datetime
    target_deg: tuple[float, float]
    offsets_arcsec: Floats
    steps_s: Floats
    drift_arcsec_per_s: float

    def state(self, seconds: Floats) -> dict[str, Any]:
        offsets = self.offsets_arcsec[np.searchsorted(self.steps_s, seconds)]
        system = b"APP" if self.drift_arcsec_per_s else b"J2000"
        state: dict[str, Any] = {"TCS_TR_SYS": np.array(system)}
        for kind, place in ("A", self._place(seconds, *offsets.T)), ("B", self._place(seconds)):
            for name, pair in ("TR", place), ("AZ", self._horizon(seconds, *place)):
                state |= {f"TCS_{name}_{kind}C{n + 1}": one for n, one in enumerate(pair)}
        return state | {"TCS_AIRMASS": 1 / np.sin(state["TCS_AZ_AC2"])}

    def response(self, seconds: Floats, places: Floats, source: SkySource, beam: float) -> Floats:
        """(time, place): the share of a source's flux that the beams at these places receive."""
        state, at = (
            self.state(seconds),
            self._place(seconds, source.east_arcsec, source.north_arcsec),
        )
        elevation = state["TCS_AZ_AC2"]
        across, up = erfa.tpxes(*self._horizon(seconds, *at), state["TCS_AZ_AC1"], elevation)
        spot = (across + 1j * up) * np.exp(-1j * elevation) / _ARCSEC
        return source.share(np.abs(spot[:, np.newaxis] - places @ [1, 1j]) ** 2, beam)

    def _place(self, seconds: Floats, east: Any = 0.0, north: Any = 0.0) -> tuple[Floats, Floats]:
        base = erfa.tpsts(
            _ARCSEC * self.drift_arcsec_per_s * seconds, 0, *np.radians(self.target_deg)
        )
        ra, dec = erfa.tpsts(_ARCSEC * east, _ARCSEC * north, *base)
        return ra, dec

    def _horizon(self, seconds: Floats, ra: Floats, dec: Floats) -> tuple[Floats, Floats]:
        utc_mjd = mjd_of(self.start) + (seconds - _TAI_LESS_UTC_S) / 86400
        site = erfa.gc2gd(erfa.WGS84, JCMT_M)
        context = erfa.apco13(2400000.5, utc_mjd[0], _UT1_LESS_UTC_S, *site, 0, 0, 0, 0, 0, 1)[0]
        context = erfa.aper13(2400000.5, utc_mjd + _UT1_LESS_UTC_S / 86400, context)
        azimuth, zenith_distance, *_ = erfa.atioq(*erfa.atciqz(ra, dec, context), context)
        return azimuth, np.pi / 2 - zenith_distance
