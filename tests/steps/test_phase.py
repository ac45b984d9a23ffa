import numpy as np
import pytest
from numpy.polynomial import polynomial

from drengine import PhaseCorrector
from drengine.steps.phase.convolve import convolve, plan_convolution
from drengine.steps.phase.polynomial import fit_polynomial
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.lanes import LANES, splat

SIZE, ZPD, DS = 4096, 500, 300
OF_NYQUIST = np.linspace(0, 1, SIZE // 2 + 1)


def band(centre, width):
    return np.exp(-(((OF_NYQUIST - centre) / width) ** 4))


def interferogram(spectrum, terms):
    """Its phase is a polynomial in the fraction of Nyquist."""
    turned = spectrum * np.exp(1j * polynomial.polyval(OF_NYQUIST, terms))
    return np.roll(np.fft.irfft(turned), ZPD)[:2000]


@pytest.mark.parametrize(
    ("spectrum", "terms"),
    [
        (band(0.3, 0.15), [0.5, -4, 6]),
        (band(0.3, 0.15), [np.pi, 0, 0]),
        (band(0.3, 0.15), [-2, 50, 0]),
        (band(0.2, 0.05) + 0.5 * band(0.75, 0.05), [1, -9, 2]),
        (band(0.2, 0.05) + 0.5 * band(0.75, 0.05), [1, -20, 25]),
        (band(0.2, 0.04) + band(0.5, 0.04) + band(0.8, 0.04), [0, 12, -14]),
        (band(0.3, 0.15) - 1.6 * band(0.35, 0.04), [0.7, 3, 2]),
    ],
    ids=["one band", "negative", "late", "two bands", "dispersed", "three bands", "signed"],
)
def test_the_phase_put_in_is_found_and_removed(spectrum, terms):
    result = PhaseCorrector(DS, 80)(interferogram(spectrum, terms), ZPD)
    strong = np.abs(spectrum) > 0.2
    error = polynomial.polyval(DS * OF_NYQUIST, result.coefficients)
    error -= polynomial.polyval(OF_NYQUIST, terms)
    assert np.abs(np.exp(1j * error[strong]) - 1).max() < 2e-3
    assert result.rms < 2e-3
    ideal = interferogram(spectrum, [0])
    np.testing.assert_allclose(result.interferogram, ideal, atol=1e-3 * ideal.max())


def test_only_channels_inside_the_bounds_are_fitted():
    signal = interferogram(band(0.2, 0.08), [0.3]) + interferogram(3 * band(0.7, 0.08), [-1])
    result = PhaseCorrector(degree=0, high=0.5)(signal, ZPD)
    assert result.coefficients == pytest.approx([0.3], abs=1e-3)


def test_channels_below_the_weight_limit_are_left_out():
    signal = interferogram(band(0.2, 0.08), [0.3]) + interferogram(0.4 * band(0.7, 0.08), [-0.2])
    strict, lax = (PhaseCorrector(degree=0, weight_limit=limit)(signal, ZPD) for limit in (0.5, 0))
    assert strict.coefficients == pytest.approx([0.3], abs=1e-3)
    assert lax.coefficients == pytest.approx([(0.3 - 0.16 * 0.2) / 1.16], abs=1e-3)


def test_noise_gets_no_phase():
    noise = np.random.default_rng(0).standard_normal((2000, 64))
    result = PhaseCorrector()(noise, ZPD)
    assert not result.coefficients.any()
    assert np.isnan(result.rms).all()


@pytest.mark.parametrize(("rows", "width"), [(21, 21), (28, 21), (100, 3), (1500, 21), (5460, 161)])
def test_convolve_matches_numpy(rows, width):
    block, taps = np.split(np.random.default_rng(0).random((rows + width, LANES), "f4"), [rows])
    expected = [np.correlate(block[:, lane], taps[:, lane]) for lane in range(LANES)]
    found = np.empty((rows - width + 1, LANES), np.float32)
    convolve(block, taps, plan_convolution(rows, width), found)
    np.testing.assert_allclose(found.T, expected, atol=1e-6 * np.max(expected))


@kernel
def fit_without_noise(x, y, weights, degree):
    return fit_polynomial(x, y, weights, degree, splat(0), splat(0))


@pytest.mark.parametrize("degree", [0, 1, 2, 6])
def test_polynomial_fit_matches_numpy(degree):
    x, y, weights = np.random.default_rng(0).uniform(-1, 1, (3, 60, LANES)).astype(np.float32)
    weights = weights.clip(0)
    expected = [
        polynomial.polyfit(x[:, lane], y[:, lane], degree, w=np.sqrt(weights[:, lane]))
        for lane in range(LANES)
    ]
    found = fit_without_noise(x, y, weights, degree)
    np.testing.assert_allclose(found, np.transpose(expected), rtol=1e-3, atol=1e-3)
