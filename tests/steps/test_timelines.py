import numpy as np
import pytest
from scipy.signal import bessel, lsim

from drengine.steps.sky.projection import Spectra, naive
from drengine.steps.timelines.clipping import find_clipped, rebuild_runs
from drengine.steps.timelines.lag import without_lag
from drengine.steps.timelines.wavelet_glitch import Wavelets, find_glitches, rebuild

TIME = np.arange(4000)
NOISE = np.random.default_rng(0).standard_normal(len(TIME))


def test_wavelets_find_spikes_and_tails_and_spare_a_burst():
    clean = NOISE + 3000 * np.exp(-(((TIME - 2000) / 5) ** 2)) * np.cos(0.6 * (TIME - 2000))
    struck, is_clipped = clean.copy(), np.zeros(len(TIME), bool)
    struck[500] += 80
    struck[1000:1012] -= 900 * 0.4 ** np.arange(12)
    struck[3000:3003], is_clipped[3000:3002] = (5000, 5000, 700), True
    peaks, noise = find_glitches(struck, is_clipped)
    rebuild(struck, peaks, is_clipped, noise)

    assert noise == pytest.approx(1, rel=0.1)
    assert len(peaks) == 3
    assert np.abs(struck - clean).max() < 5


def test_clipping_is_told_from_rounding_and_short_runs_are_rebuilt():
    fringes = 100 * np.cos(0.35 * TIME) * np.exp(-(((TIME - 2000) / 300) ** 2))
    assert not find_clipped(np.rint(fringes + 3 * NOISE)).any()
    assert not find_clipped(fringes + NOISE).any()
    clipped = fringes.clip(-80, 70)
    is_bad = find_clipped(clipped)
    assert (is_bad == (clipped != fringes)).all()
    is_bad[100:109] = True
    assert np.flatnonzero(rebuild_runs(clipped, is_bad)).tolist() == list(range(100, 109))
    np.testing.assert_allclose(clipped, fringes, atol=0.05)


def test_the_lag_of_real_filters_is_taken_out():
    fine_s = np.arange(16_000) / 1600
    pulse = np.exp(-(((fine_s - 5) / 0.4) ** 2)) * np.cos(2 * np.pi * 7 * (fine_s - 5))
    for system in (
        bessel(6, 2 * np.pi * 20, analog=True, norm="mag"),
        (1, [0.008, 1]),
        (1, [1 / (100 * np.pi), 1]),
    ):
        pulse = lsim(system, pulse, fine_s)[1]
    corrected = without_lag(pulse[::20], 80, 0.008, 20, 50)
    np.testing.assert_allclose(corrected[401:500], corrected[399:300:-1], atol=2e-3)
    assert corrected[400] > 0.8


def test_a_naive_pixel_has_the_mean_and_error_of_all_its_scans():
    few, many = NOISE[:3], 5 + NOISE[3:10]
    means, variances = (
        [[function(one) for one in (few, many)]]
        for function in (np.mean, lambda x: x.var(ddof=1) / len(x))
    )
    cube = naive(
        Spectra(np.array(means), np.array(variances), np.array([3.0, 7])), np.array([1, 1]), 2
    )
    every = np.concatenate((few, many))
    np.testing.assert_allclose(
        np.ravel(cube), [np.nan, every.mean(), np.nan, variances[0] @ np.array([0.09, 0.49]), 0, 10]
    )


def test_the_wavelets_settings_decide_what_counts_as_a_glitch():
    """Under these wavelets, the response to a spike goes as 1 / scale."""
    struck, is_clipped = 1e-3 * NOISE + (TIME == 500), np.zeros(len(TIME), bool)

    def found(**settings):
        return {
            round(one, -2) for one in find_glitches(struck, is_clipped, Wavelets(**settings))[0]
        }

    assert found() == found(scales=(2, 20), scale_count=9, exponents=(-1.05, -0.95)) == {500}
    assert found(exponents=(-0.9, -0.6)) == found(least_correlation=1) == set()
