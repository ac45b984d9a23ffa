"""Our two-channel blends beside the same with the points that the paper's table 4 finds."""

from itertools import product

import numpy as np
from scipy.ndimage import uniform_filter1d

from benchmarks.bench import Bench
from drengine.simulate.laser import simulate_laser_scan
from drengine.steps.lasers.channel import USUAL_WINDOWS, examine
from drengine.steps.lasers.fusion import on_the_scale_of
from drengine.steps.lasers.one_channel import Fringes
from drengine.steps.lasers.recovery import recover_opd
from drengine.steps.timelines.gaps import runs_of

_WINDOW, _NEAR_RAD, _NEAR_ZERO = 10, 1.2, 0.1
_FREQUENCIES_HZ = range(10, 1001, 90)


def run(bench: Bench) -> None:
    for method, snr_db, vibration in product(("substitution", "linear"), (40, 20), (0.2, 0.6)):
        ours, theirs = mean_errors_nm(method, vibration, snr_db, duration_s=2)
        case = f"{method}, {vibration:.0%}, {snr_db} dB"
        print(f"  {case:28} RMS error of the OPD: {ours:.2f} nm; by table 4 {theirs:.2f} nm")


def mean_errors_nm(method: str, vibration: float, snr_db: float, duration_s: float) -> np.ndarray:
    errors_nm = []
    for seed, hz in enumerate(_FREQUENCIES_HZ):
        settings = {"vibration": vibration, "vibration_hz": hz, "snr_db": snr_db}
        made = simulate_laser_scan(duration_s=duration_s, seed=seed, **settings)
        laser = made.dataset["laser"]
        both = recover_opd(laser, (635, 635), method).opd_cm, _by_table_4(laser, 635, method)
        errors_nm.append([1e7 * np.std(one - made.opd_cm) for one in both])
    return np.mean(errors_nm, axis=0)


def _by_table_4(laser: np.ndarray, wavelength_nm: float, method: str) -> np.ndarray:
    """The OPD in cm. Everything but the finding of the points is ours."""
    pair = [Fringes(examine(one), USUAL_WINDOWS) for one in laser.T]
    phases = [one.modified_arccos() for one in pair]
    first, second = phases[0], on_the_scale_of(*phases)[0]
    # A point of one channel is the same quarter turn as a point of the other: table 3.
    times = np.concatenate(
        [_points(one.cosine, phase) for one, phase in zip(pair, phases, strict=True)]
    )
    along = np.arange(len(first))
    numbers = np.rint(np.interp(times, along, first + second) / np.pi)
    quarters, which = np.unique(numbers, return_inverse=True)
    places = np.bincount(which, times) / np.bincount(which)
    weight = np.interp(along, np.sort(places), quarters % 2)
    weight = weight > 0.5 if method == "substitution" else weight
    return (second + weight * (first - second)) * wavelength_nm * 1e-7 / (2 * np.pi)


def _points(cosine: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """The middle of each run of samples that meets a criterion."""
    sign, angle, level = (
        uniform_filter1d(one, _WINDOW)
        for one in (np.where(np.sin(phase) < 0, -1.0, 1), np.arccos(np.cos(phase)), cosine)
    )
    is_extreme = (np.abs(sign) < 1e-6) & (np.minimum(angle, np.pi - angle) < _NEAR_RAD)
    runs = np.vstack([runs_of(one) for one in (is_extreme, np.abs(level) < _NEAR_ZERO)])
    return runs.mean(axis=1) - 1  # An even window is centred half a sample early.
