import numpy as np
import pytest
import scipy.signal
from astropy import units
from astropy.modeling.physical_models import BlackBody

from drengine.steps.blocks import split_blocks
from drengine.steps.interferograms.complex_filter import design_filter, filter_and_decimate
from drengine.steps.interferograms.screening import burst_heights, draw_sample
from drengine.steps.spectra.chirp_z import (
    chirps_for,
    over_padded,
    plan_chirp_z,
    real_chirp_z,
)
from drengine.steps.spectra.planck import RADIANCE_UNIT, brightness_temperature, planck
from drengine.steps.spectra.two_point import smooth
from drengine.steps.timelines.stim_curve import estimate_curve, linearise

NOISE = np.random.default_rng(0).standard_normal((825, 16)).astype(np.float32)
ONES = np.ones(825, np.float32)


def as_complex(block):
    return block[0::2] + 1j * block[1::2]


def test_plancks_law_and_its_inverse_agree_with_astropy():
    sigma = np.array([20.0, 685, 2250])
    per_hz = BlackBody(280 * units.K)(sigma / units.cm)
    expected = (per_hz * 2.99792458e10 * units.Hz * units.cm).to_value(RADIANCE_UNIT)
    np.testing.assert_allclose(planck(sigma, 280), expected, rtol=1e-9)
    np.testing.assert_allclose(brightness_temperature(sigma, expected), 280)
    assert np.isnan(brightness_temperature(sigma, -expected)).all()


def test_the_chirp_z_transform_is_the_sum_at_each_lanes_own_frequencies():
    factors, plan = np.linspace(0.99, 1, 16), plan_chirp_z(-400.5, 825, 700, 90, 1 / 825)
    found = as_complex(real_chirp_z(NOISE, ONES, chirps_for(plan, factors), plan))
    turns = np.multiply.outer(np.outer(np.arange(700, 790), np.arange(825) - 400.5), factors) / 825
    expected = factors * (NOISE * np.exp(-2j * np.pi * turns)).sum(axis=1)
    np.testing.assert_allclose(found, expected, atol=2e-4)


@pytest.mark.parametrize(("padding", "papers"), [(100, 0.997702), (1, 0.99758)])
def test_over_padding_gives_the_papers_factors_and_spectrum(padding, papers):
    factors, plan = (
        over_padded(np.full(16, 0.9977), 825, padding),
        plan_chirp_z(0, 825, 0, 400, 1 / 825),
    )
    assert factors[0] == pytest.approx(papers, abs=5e-7 if padding > 1 else 5e-6)
    padded = np.fft.fft(NOISE, round(padding * 825 / 0.9977), axis=0)[::padding][:400]
    found = as_complex(real_chirp_z(NOISE, ONES, chirps_for(plan, factors), plan))
    np.testing.assert_allclose(found / factors, padded, atol=2e-4)


@pytest.mark.parametrize(
    ("low", "high", "factor"), [(0.2, 0.35, 5), (0.52, 0.72, 4), (0.1, 0.12, 2)]
)
def test_the_filter_is_a_hilbert_pair_that_keeps_the_band_and_nothing_that_folds(low, high, factor):
    taps = design_filter(low, high, factor)

    def gain(taps, turns):
        return scipy.signal.freqz(taps, worN=2 * np.pi * turns)[1]

    band = np.linspace(low, high, 200)
    assert len(taps) % 2 == 0
    np.testing.assert_allclose(taps, taps[::-1].conj(), atol=1e-7)
    np.testing.assert_allclose(np.abs(gain(taps, band)), 1, atol=2e-3)
    for fold in range(1, factor):
        assert np.abs(gain(taps, band + fold / factor)).max() < 2e-5
    clear = band[np.abs((2 * band + 0.5) % 1 - 0.5) > high - low + 0.1]
    np.testing.assert_allclose(gain(taps.imag, clear), -1j * gain(taps.real, clear), atol=1e-4)
    expected = scipy.signal.upfirdn(taps, NOISE, down=factor, axis=0)
    np.testing.assert_allclose(
        as_complex(filter_and_decimate(NOISE, ONES, taps, factor)), expected, atol=1e-5
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_stim_pairs_give_the_curve_that_straightens_a_detector(sign):
    def detect(light):
        return sign * (100 + 3000 * np.tanh((light - 1500) / 3000))

    levels = np.random.default_rng(0).permutation(np.linspace(200, 3500, 12))[:, None]
    curve = estimate_curve(detect(levels), detect(levels + 80))
    light = np.linspace(300, 3400, 200)
    [block] = split_blocks(detect(light) - 50)
    linearise(block, curve.for_lanes(np.zeros(16, int), np.full(16, 50.0)))

    def bend(readings):
        return np.std(readings - np.polyval(np.polyfit(light, readings, 1), light))

    assert bend(block[:, 0]) < bend(detect(light)) / 50


def test_the_two_smoothers_keep_a_line_and_a_parabola():
    x = np.linspace(0, 1, 40)[:, None]
    np.testing.assert_allclose(smooth(1j * x + 2, "moving_average", 7), 1j * x + 2)
    np.testing.assert_allclose(smooth(x * x + 1j, "least_squares", 7), x * x + 1j)
    np.testing.assert_allclose(
        smooth(NOISE, "moving_average", 5)[9], NOISE[7:12].mean(0), atol=1e-6
    )


def test_a_sample_takes_the_same_number_of_accepted_pixels_from_each_tap():
    taps, accepted = np.arange(400) % 8, np.random.default_rng(1).random(400) < 0.5
    drawn = draw_sample(accepted, taps, 4, seed=7)
    assert np.bincount(taps[drawn]).tolist() == [4] * 8
    assert accepted[drawn].all()
    assert (drawn == draw_sample(accepted, taps, 4, seed=7)).all()
    assert (drawn != draw_sample(accepted, taps, 4, seed=8)).any()
    accepted[taps == 3] = np.arange(50) < 2
    assert np.bincount(taps[draw_sample(accepted, taps, 4, 7)]).tolist() == [2] * 8


def test_a_bursts_height_owes_nothing_to_the_level_under_it():
    offsets = np.arange(-20, 21)
    burst = 3 * np.sinc(0.2 * offsets) * np.cos(2 * np.pi * 0.13 * offsets)
    heights = burst_heights(np.add.outer(burst, [0, 1e6]), 0.03, 0.23)
    np.testing.assert_allclose(heights, 3, rtol=0.02)
