"""The dual-reference paper's study again: each method's NMRSE, from 10 Hz to 1 kHz."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
import scipy.fft
from matplotlib.figure import Figure

from benchmarks.bench import Bench
from benchmarks.laser_published import PUBLISHED
from drengine.simulate.laser import BAND, RATE_HZ, SPEED_CM_PER_S, light, simulate_laser_scan
from drengine.steps.blocks import split_blocks
from drengine.steps.lasers.recovery import recover_opd
from drengine.steps.lasers.regrid import arrival_times, sample_at, sinc_taps

_CONDITIONS = [(vibration, snr_db) for snr_db in (40, 20) for vibration in (0.2, 0.6)]
_FREQUENCIES_HZ = range(10, 1001, 10)
_SCENES = list(PUBLISHED)
_HENE = (635, 635)
_ROWS = [("ellipse", _HENE), ("zero_crossings", _HENE), *PUBLISHED["broadband"]]
_STEP_CM = SPEED_CM_PER_S / RATE_HZ
_POINTS = 196_608
"""As in the paper, the grid is as fine as the samples. This many fit in every scan."""
_PLOT = Path(__file__).parents[1] / "docs" / "laser-study.png"


def run(bench: Bench) -> None:
    cases = list(product(_CONDITIONS, _FREQUENCIES_HZ))
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as processes:
        errors = np.array(list(processes.map(_errors, cases, range(len(cases)))))
    errors = errors.reshape(len(_CONDITIONS), len(_FREQUENCIES_HZ), *errors.shape[1:])
    means = errors.mean(axis=1)
    heading = "".join(f"{f'{100 * share:.0f}%, {snr_db} dB':>17}" for share, snr_db in _CONDITIONS)
    for number, scene in enumerate(_SCENES):
        print(f"  {f'{scene} (published)':28}{heading}")
        for row, key in enumerate(_ROWS):
            theirs = [f"({value:.4f})" for value in PUBLISHED[scene].get(key, ())] or [""] * 4
            cells = (
                f"{a:8.5f} {b:8}" for a, b in zip(means[:, row, number, 0], theirs, strict=True)
            )
            print(f"  {_name(key):28}{''.join(cells)}")
    print(f"  {'broadband, in its band only':28}{heading}")
    for row, key in enumerate(_ROWS[:8]):
        in_band = means[:, row, _SCENES.index("broadband"), 1]
        print(f"  {_name(key):28}" + "".join(f"{value:8.5f} {'':8}" for value in in_band))
    _plot(errors[:, :, :, _SCENES.index("broadband"), 0])
    print(f"  Plot: {_PLOT}")


def _name(key: tuple) -> str:
    method, (first, second) = key
    return f"{method} {first}" + (f"-{second}" if second != first else "")


def _errors(case: tuple, seed: int) -> np.ndarray:
    """(row, scene, range): NMRSE over every channel, which is equation 8, and in the band."""
    (vibration, snr_db), vibration_hz = case
    settings = {"vibration": vibration, "vibration_hz": vibration_hz, "snr_db": snr_db}
    made = {
        pair: simulate_laser_scan(wavelengths_nm=pair, seed=seed, **settings)
        for pair in {pair for _, pair in _ROWS}
    }
    true_cm, tables = made[_HENE].opd_cm, [light(scene, 0.11)[1] for scene in _SCENES]
    [block] = split_blocks(np.column_stack([table(true_cm) for table in tables]))
    grid_cm = _STEP_CM * (np.arange(_POINTS) - _POINTS // 2)
    ideal = _amplitudes(np.array([table(grid_cm) for table in tables]))
    in_band = slice(*(round(edge * _POINTS * _STEP_CM) for edge in BAND))
    errors = []
    for method, pair in _ROWS:
        opd_cm = recover_opd(made[pair].dataset["laser"], pair, method).opd_cm
        opd_cm = opd_cm - np.mean(opd_cm - true_cm)  # A laser gives no zero.
        resampled = sample_at(
            block, arrival_times(opd_cm, grid_cm[0], _STEP_CM, _POINTS), sinc_taps()[:0]
        )
        squares = (_amplitudes(resampled[:, : len(_SCENES)].T) - ideal) ** 2
        means = np.column_stack((squares.mean(axis=1), squares[:, in_band].mean(axis=1)))
        errors.append(100 * np.sqrt(means) / ideal.max(axis=1, keepdims=True))
    return np.array(errors)


def _amplitudes(interferograms: np.ndarray) -> np.ndarray:
    return np.abs(scipy.fft.rfft(np.ascontiguousarray(interferograms, np.float64)))


def _plot(errors: np.ndarray) -> None:
    figure = Figure(figsize=(11, 7), layout="constrained")
    shown = [*range(8), _ROWS.index(("variance", (532, 405)))]
    panels = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    for number, (axes, (share, snr_db)) in enumerate(zip(panels, _CONDITIONS, strict=True)):
        for row in shown:
            style = {"color": "black", "lw": 2} if row == 0 else {"lw": 1}
            axes.semilogy(_FREQUENCIES_HZ, errors[number, :, row], label=_name(_ROWS[row]), **style)
        best = PUBLISHED["broadband"]["variance", _HENE][number]
        axes.axhline(best, color="0.4", ls=":", label="the paper's best mean")
        axes.set_title(f"Speed varying by {share:.0%}, laser SNR {snr_db} dB", loc="left")
    figure.supxlabel("Frequency of the vibration (Hz)")
    figure.supylabel("NMRSE of the broadband spectrum (%)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(_PLOT, dpi=90)
