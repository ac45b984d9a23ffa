import numpy as np
import pytest

from drengine import Deglitcher
from drengine.steps.interferograms.roughness import REACH, roughness_at, roughness_stencils

NOISE = 1e-3
RANDOM = np.random.default_rng(0)
POSITION = np.arange(-300, 900) + RANDOM.uniform(-0.1, 0.1, 1200)
CLEAN = (
    50
    + np.exp(-((POSITION / 12) ** 2)) * np.cos(0.6 * POSITION)
    + 0.2 * (np.cos(0.50 * POSITION) + np.cos(0.53 * POSITION))
    + NOISE * RANDOM.standard_normal(1200)
)


def test_roughness_cancels_polynomials_and_keeps_white_noise():
    position = POSITION[:40] - POSITION[20]
    stencils = roughness_stencils(position)
    curve = ((position / 20) ** 9).astype(np.float32)
    assert max(abs(roughness_at(curve, stencils, row)) for row in range(40)) < 1e-6
    np.testing.assert_allclose(np.linalg.norm(stencils[REACH:-REACH], axis=1), 1, rtol=1e-6)


def test_signal_and_noise_are_left_exactly_alone():
    assert np.array_equal(Deglitcher(POSITION)(CLEAN), CLEAN)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(
    "glitch",
    [
        {700: 0.03},
        {700: 1e9},
        {305: -0.2},
        {700: 1, 701: 0.7},
        {700: 1, 701: 0.6, 702: 0.3, 703: 0.1},
        {700: 1, 703: -2},
        {700: 1, 707: 0.5},
        {680: 1, 700: 0.3, 720: -1},
    ],
    ids=str,
)
def test_glitches_are_removed(glitch, direction):
    signal = CLEAN.copy()
    signal[list(glitch)] += list(glitch.values())
    cleaned = Deglitcher(POSITION[::direction])(signal[::direction])[::direction]
    assert np.abs(cleaned - CLEAN).max() < (10 if len(glitch) == 1 else 40) * NOISE
    assert np.count_nonzero(cleaned != signal) <= len(glitch) + 1


@pytest.mark.parametrize("row", [0, 1, 1198, 1199])
def test_large_glitches_at_the_very_ends_are_removed(row):
    signal = CLEAN.copy()
    signal[row] += 100
    assert np.abs(Deglitcher(POSITION)(signal) - CLEAN).max() < 1


def test_missing_samples_are_filled_in():
    signal = CLEAN.copy()
    signal[[0, 300, 500, 501, 503]] = [np.nan, np.inf, np.nan, -np.inf, np.nan]
    repaired = Deglitcher(POSITION)(signal)
    assert repaired[0] == pytest.approx(CLEAN[1])
    np.testing.assert_allclose(repaired[1:], CLEAN[1:], atol=10 * NOISE)


def test_a_count_that_flickers_by_one_is_no_glitch():
    counts = np.full(1200, 1000)
    counts[[100, 700]] += 1
    assert np.array_equal(Deglitcher(POSITION)(counts), counts)


def test_a_burst_that_fills_the_band_is_kept_by_its_leak():
    impulse = np.zeros(1200, np.float32)
    impulse[300] = 1
    deglitcher = Deglitcher(POSITION)
    assert deglitcher(impulse)[300] == pytest.approx(0, abs=1e-6)
    assert deglitcher(impulse, deglitcher.leak(impulse, 300))[300] == 1
