"""Reduces a scene, and sorts its pixels into four kinds."""

import logging
import tempfile
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import drengine
from tests.trials import fts2, gifts, spire

SCENES = (*[fts2.telescope] * 3, *[fts2.laboratory] * 5, gifts.blackbodies, spire.timelines)
RIGHT, FALSELY_FLAGGED, FLAGGED, SILENT = VERDICTS = (
    "right",
    "right, but flagged",
    "wrong, but flagged or refused",
    "silently wrong",
)
_WRONG_SHARE_OF_PEAK = 0.02
_SIGMA = 5.0
_DOUBTING_FLAGS = 1 | 8 | 32 | 128 | 256 | 512 | 4096 | 8192 | 32768
"""The others say what was mended, or that a pixel is faint."""


@dataclass
class Outcome:
    seed: int
    scene: str
    counts: Counter
    remarks: str


def make(seed):
    return SCENES[seed % len(SCENES)](seed)


def reduce(trial, **parameters):
    with tempfile.TemporaryDirectory() as folder:
        if trial.calibration:
            np.savez(path := Path(folder, "calibration.npz"), **trial.calibration)
            parameters["calibration"] = path
        return drengine.reduce(trial.arrays, **{"threads": 1, **trial.parameters, **parameters})


def run(seed):
    trial, scene = make(seed), SCENES[seed % len(SCENES)].__name__
    try:
        with _warnings() as warnings:
            result = reduce(trial)
    except drengine.DrengineError as error:
        return Outcome(seed, scene, Counter({FLAGGED: trial.pixels}), f"{trial.traits} {error}")
    is_wrong, errors = wrong_pixels(*trial.judge(result))
    flags = np.ravel(result["quality"])
    # A warning that counts flagged pixels is about those alone.
    is_flagged = (flags & _DOUBTING_FLAGS > 0) | any(" pixels " not in one for one in warnings)
    has_fault = np.any([False * is_wrong, *trial.true_faults.values()], axis=0)
    verdicts = np.where(
        is_wrong,
        np.where(is_flagged, FLAGGED, SILENT),
        np.where(is_flagged & ~has_fault, FALSELY_FLAGGED, RIGHT),
    )
    worst = f"error {errors[verdicts != RIGHT].max(initial=0):.2g}"
    remarks = f"{trial.traits} {worst} flags {np.unique(flags[verdicts != RIGHT])} {warnings}"
    return Outcome(seed, scene, Counter(verdicts.tolist()), remarks)


def wrong_pixels(found, truth, sigma):
    """Wrong is over 2% of the peak and beyond the noise: as an RMS, or in the flux as a whole."""
    sigma, channels = sigma + 0 * found, len(found)
    error, peak = found - truth, np.abs(truth).max(axis=0)
    rms, scatter = np.sqrt(np.mean(error**2, axis=0)), np.mean((error / sigma) ** 2, axis=0)
    is_noise = scatter < (1 + _SIGMA / np.sqrt(2 * channels)) ** 2
    power = ((truth / sigma) ** 2).sum(axis=0)
    gain_error = np.abs((error * truth / sigma**2).sum(axis=0)) / power
    is_right = (rms < _WRONG_SHARE_OF_PEAK * peak) | is_noise
    is_right &= gain_error < np.maximum(_WRONG_SHARE_OF_PEAK, _SIGMA / np.sqrt(power))
    return ~is_right, np.maximum(rms / peak, gain_error)


@contextmanager
def _warnings():
    said, handler, logger = [], logging.Handler(logging.WARNING), logging.getLogger("drengine")
    handler.emit = lambda record: said.append(record.getMessage())
    logger.addHandler(handler)
    try:
        yield said
    finally:
        logger.removeHandler(handler)
