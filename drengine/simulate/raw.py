"""An FTS-2 observation in the files that SCUBA-2 writes: counts, with a dark and two fast flats."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import Floats, Mask
from drengine.model.dataset import Dataset
from drengine.model.header import Header, card, with_cards
from drengine.model.tree import Node, Structure, bad_value
from drengine.simulate.observation import FRAME_S, Filter, Observation, simulate_observation

_ARRAYS = {
    "s8c": ("SG850_M1005D1007", 0.2567),
    "s8d": ("SG850_M1003D1004", 0.31),
    "s4a": ("SG450_M1004D1000", 0.4467),
    "s4b": ("SG450_M1007D1002", 0.35),
}
"""ARRAYID, and the heater's efficiency."""
_SKY_PW = 0.005
_USUAL_HEATER, _HEATER_STEP, _FRAMES_PER_STEP = 24842, 10, 8
_FLAT_NOISE_COUNTS = 2000
_STALENESS = 1.08
_FRAMES_PER_FILE, _FRAMES_BETWEEN = 5160, 400
_STEPS = np.r_[[0] * 4, 0:5, 5:-5:-1, -5:5, 5:0:-1, [0] * 5].repeat(_FRAMES_PER_STEP)
_DARK_FRAMES = 200
SCIENCE_START_S = FRAME_S * (1 + _DARK_FRAMES + len(_STEPS) + 2 * _FRAMES_BETWEEN)
JCMT_M = -5464588.18, -2492998.05, 2150657.49
_START = datetime(2014, 1, 1, 9)
_TARGET_RAD = 1.4627, -0.0938


@dataclass(frozen=True, eq=False)
class RawObservation(Observation):
    """`dataset` is the science in pW, as the files would give it with no fault but glitches."""

    files: tuple[Dataset, ...]

    def error(self, result: Dataset) -> Floats:
        """Each pixel's RMS error in the band, as a fraction of the brightest pixel's peak."""
        return self.rms_error(result) / np.nanmax(np.abs(self.truth(result["wavenumber"])))


def simulate_raw_observation(
    filter_name: Filter = "850",
    shape: tuple[int, int] = (40, 32),
    scans: int = 6,
    *,
    noise: float = 5e-3,
    glitches: int = 1,
    seed: int = 0,
) -> RawObservation:
    """Simulate an FTS-2 observation as SCUBA-2's raw files, with a dark and two fast flats.

    It has a source in each port, on faint emission. The one in the reference port is negative. The
    counts' slopes have either sign, and the stored flat field is 8% out. A fifth of the bolometers
    are dead, some of which record ramps, and a twentieth have a flux jump. The arguments are as for
    `simulate_observation`, but `noise` is a fraction of the brightest burst.

    Returns a `Simulation` whose `files` are the raw datasets, to reduce together. Its `dataset` is
    the science alone, in pW, and its `error` is a fraction of the brightest pixel's peak.
    """
    random, sky = np.random.default_rng((seed, 1)), _SKY_PW * _sky(shape)
    clean = simulate_observation(
        filter_name,
        shape,
        scans,
        noise=noise,
        glitches=glitches,
        dead_fraction=0,
        sky=sky,
        seed=seed,
    )
    files, is_dead = in_counts(clean.dataset, random)
    gain = np.where(is_dead, np.nan, sky)
    return RawObservation(clean.dataset, clean.source, gain, clean.band, clean.zpd_mm, files)


def _still_telescope(seconds: Floats) -> dict[str, Any]:
    return {"TCS_AIRMASS": 1.2 + 1e-4 * seconds, "TCS_TR_SYS": np.array(b"J2000")} | {
        f"TCS_TR_{one}C{axis + 1}": np.array(_TARGET_RAD[axis]) for one in "AB" for axis in (0, 1)
    }


def in_counts(
    science_pw: Dataset,
    random: np.random.Generator,
    telescope: Callable[[Floats], dict[str, Any]] = _still_telescope,
    start: datetime = _START,
    **keywords: object,
) -> tuple[tuple[Dataset, ...], Mask]:
    """The files, and which bolometers are dead. `start` is in TAI, and `telescope` gives columns of
    its state at seconds from then. The science begins `SCIENCE_START_S` later."""
    shape = science_pw["signal"].shape[1:]
    array_id, efficiency = _ARRAYS[Header(science_pw.header).text("SUBARRAY")]
    pw_per_count = random.choice((-1, 1), shape) * random.uniform(1e-7, 2e-7, shape)
    level = random.uniform(-3e8, 3e8, shape)
    lot = random.permutation(level.size).reshape(shape) / level.size
    is_dead, has_ramp, has_jump = lot >= 0.8, lot >= 0.95, lot < 0.05

    def counts(heater_pw: Floats) -> NDArray[np.int32]:
        ramps = (2e4 * np.arange(len(heater_pw)) % 6e7)[:, None, None] * has_ramp
        return np.rint(np.where(is_dead, ramps, level + heater_pw / pw_per_count)).astype(np.int32)

    def calibration(heater: NDArray[Any]) -> NDArray[np.int32]:
        wobble = _FLAT_NOISE_COUNTS * random.standard_normal((len(heater), *shape)) * pw_per_count
        return counts((_heater_pw(heater) - _heater_pw(_USUAL_HEATER))[:, None, None] + wobble)

    absorbed_pw = science_pw["signal"].astype(np.float64)
    frames, position = np.arange(len(absorbed_pw)), science_pw["position"]
    jumps = has_jump * (frames[:, None, None] >= random.integers(len(frames), size=shape))
    science = counts((absorbed_pw - absorbed_pw[0]) / efficiency + 5.0 * jumps)
    ramp, rest = _USUAL_HEATER + _HEATER_STEP * _STEPS, np.full(_DARK_FRAMES, _USUAL_HEATER)
    cuts = frames[_FRAMES_PER_FILE::_FRAMES_PER_FILE]
    sequences: list[tuple[str, Any, Any, Any]] = [
        ("noise", [calibration(rest)], [position[0]], _USUAL_HEATER),
        ("fastflat", [calibration(ramp)], [position[0]], ramp),
        ("science", np.split(science, cuts), np.split(position, cuts), _USUAL_HEATER),
        ("fastflat", [calibration(ramp)], [position[-1]], ramp),
    ]
    planes = np.zeros((6, *shape))
    planes[0] = np.where(is_dead, bad_value(planes.dtype), _heater_pw(_USUAL_HEATER))
    planes[1], planes[3] = level, _STALENESS * pw_per_count
    model = replace(
        science_pw,
        header=with_cards(
            science_pw.header, _cards(**_observation_values(array_id, start) | keywords)
        ),
        units={"signal": "adu"},
        origin=(1, 0, 0),
        extensions={"SCUBA2": _stored_flat(planes)},
    )
    return _files(model, sequences, telescope, start), is_dead


def _sky(shape: tuple[int, int]) -> Floats:
    y, x = (np.indices(shape) + 0.5) / np.reshape(shape, (2, 1, 1))

    def source(row: float, column: float, width: float) -> Floats:
        return np.exp(-((y - row) ** 2 + ((x - column) * 0.8) ** 2) / (2 * width**2))

    sky = source(0.62, 0.38, 0.06) - 0.6 * source(0.3, 0.7, 0.06) + 0.1 * source(0.6, 0.4, 0.25)
    return sky / np.abs(sky).max()


def _heater_pw(setting: Any) -> Any:
    return 3e12 * (24.71e-6 * setting / 65536) ** 2


def _stored_flat(planes: Floats) -> Structure:
    facts: dict[str, Node] = {
        "FLATNAME": np.array(b"POLYNOMIAL"),
        "FLATPAR": np.arange(-2.0, 4),
        "REFRES": np.array(3.0),
    }
    components: dict[str, Node] = {
        "DATA_ARRAY": Structure("ARRAY", {"DATA": planes}),
        "MORE": Structure("EXT", {"FLATDATA": Structure("SCUBA2_FD_PAR", facts)}),
    }
    return Structure("SCUBA2_FM_PAR", {"FLATCAL": Structure("NDF", components)})


def mjd_of(time: datetime) -> float:
    return (time - datetime(1858, 11, 17)) / timedelta(days=1)


def _observation_values(array_id: str, start: datetime) -> dict[str, object]:
    return {
        **{f"OBSGEO-{axis}": metres for axis, metres in zip("XYZ", JCMT_M, strict=True)},
        "RECIPE": "REDUCE_FTS_SCAN",
        "OBSNUM": 1,
        "UTDATE": int(f"{start:%Y%m%d}"),
        "OBSID": f"scuba2_00001_{start:%Y%m%dT%H%M%S}",
        "OBSIDSS": f"scuba2_1_{start:%Y%m%dT%H%M%S}_{array_id[2:5]}",
        "OBS_TYPE": "science",
        "SAM_MODE": "stare",
        "SW_MODE": "none",
        "SIMULATE": True,
        "PROJECT": "SIMULATED",
        "MSBID": "SIMULATED",
        "TRACKSYS": "J2000",
        "BASEC1": round(float(np.degrees(_TARGET_RAD[0])), 6),
        "BASEC2": round(float(np.degrees(_TARGET_RAD[1])), 6),
        "ARRAYID": array_id,
        "WAVELEN": int(array_id[2:5]) / 1e6,
        "PIXHEAT": _USUAL_HEATER,
        "TAU225ST": 0.06,
        "TAU225EN": 0.06,
        "WVMTAUST": 0.06,
        "WVMTAUEN": 0.06,
        "FTS_IN": True,
        "FTS_SH8C": "OUTOFBEAM",
        "FTS_SH8D": "OUTOFBEAM",
    }


def _cards(**values: object) -> dict[str, str]:
    return {keyword: card(keyword, value) for keyword, value in values.items()}


def _files(
    model: Dataset,
    sequences: list[tuple[str, Any, Any, Any]],
    telescope: Callable[[Floats], dict[str, Any]],
    epoch: datetime,
) -> tuple[Dataset, ...]:
    """A sequence is its type, each file's counts and positions, and the heater's settings."""
    files: list[Dataset] = []
    frame = 1
    for count, (kind, signals, positions, heater) in enumerate(sequences, start=1):
        first, last = frame, frame + sum(map(len, signals)) - 1
        for signal, position in zip(signals, positions, strict=True):
            numbers = frame + np.arange(len(signal), dtype=np.int32)
            frame, seconds = frame + len(signal), FRAME_S * numbers.astype(np.float64)
            airmass = (pointing := telescope(seconds))["TCS_AIRMASS"]
            start, end = (epoch + timedelta(seconds=one) for one in seconds[[0, -1]])
            cards = _cards(
                NSUBSCAN=len(files) + 1,
                OBSEND=count == len(sequences),
                SEQ_TYPE=kind,
                SEQCOUNT=count,
                SEQSTART=first,
                SEQEND=last,
                SHUTTER=float(kind != "noise"),
                INT_TIME=round(len(signal) * FRAME_S, 3),
                AMSTART=round(float(airmass[0]), 5),
                AMEND=round(float(airmass[-1]), 5),
                **{
                    "DATE-OBS": f"{start:%Y-%m-%dT%H:%M:%S}",
                    "DATE-END": f"{end:%Y-%m-%dT%H:%M:%S}",
                },
            )
            state: dict[str, Node] = {
                "RTS_NUM": numbers,
                "RTS_END": mjd_of(epoch) + (seconds + FRAME_S / 2) / 86400,
                "TCS_TAI": mjd_of(epoch) + seconds / 86400,
                **pointing,
                "JOS_DRCONTROL": np.array(0, np.int16),
                "SC2_HEAT": np.array(heater, np.uint16),
                "FTS_POS": np.asarray(position),
            }
            files.append(
                replace(
                    model,
                    arrays={"signal": signal, "position": np.asarray(position)},
                    header=with_cards(model.header, cards),
                    extensions={**model.extensions, "JCMTSTATE": Structure("RTS_ARR", state)},
                )
            )
        frame += _FRAMES_BETWEEN
    return tuple(files)
