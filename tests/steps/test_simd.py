import numpy as np
import pytest
import scipy.fft

from drengine.steps.simd import functions
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.fft import fft_in_place, plan_fourier
from drengine.steps.simd.lanes import LANES, load, maximum, minimum, rint, sqrt, store, where
from drengine.steps.simd.phasors import load_complex, store_complex
from drengine.steps.simd.real_fft import inverse_real_fft, plan_real, real_fft


def random_block(rows, seed=0):
    return np.random.default_rng(seed).standard_normal((rows, LANES)).astype(np.float32)


def mixture(block):
    a, b = load(block, 0), load(block, 1)
    store(block, 2, where(a < b, minimum(a, 0.25) - 2, -maximum(a, b) / 4))
    store(block, 3, rint(8 * a) + sqrt(abs(b)) * (a >= 0.5))


def test_compiled_operations_follow_their_definitions():
    plain, compiled = random_block(4), random_block(4)
    mixture(plain)
    kernel(mixture)(compiled)
    np.testing.assert_allclose(compiled, plain, rtol=1e-6)


@kernel
def round_trip(angles, values, recovered):
    for row in range(len(angles)):
        store_complex(values, row, functions.unit_phasor(load(angles, row)))
        store(recovered, row, functions.argument(load_complex(values, row) * 1e-3))


def test_trigonometry_is_as_good_as_float32():
    angles = np.linspace(-3.14, 3.14, 200 * LANES, dtype=np.float32).reshape(-1, LANES)
    values, recovered = np.empty((400, LANES), np.float32), np.empty_like(angles)
    round_trip(angles, values, recovered)
    np.testing.assert_allclose(values[::2] + 1j * values[1::2], np.exp(1j * angles), atol=6e-7)
    np.testing.assert_allclose(recovered, angles, atol=1e-6)


@kernel
def first_row_to_median(block):
    store(block, 0, functions.median_size(block))


def test_median_size_is_within_two_percent():
    block = random_block(301) * np.float32(1e-9) * np.logspace(0, 15, LANES, dtype=np.float32)
    block[:5] *= 1e6
    expected = np.median(np.abs(block), axis=0)
    first_row_to_median(block)
    np.testing.assert_allclose(block[0], expected, rtol=0.02)


@pytest.mark.parametrize("length", [1, 2, 3, 4, 5, 7, 60, 97, 462, 600, 1024, 5000])
def test_fft_matches_scipy(length):
    block, plan = random_block(2 * length), plan_fourier(length)
    expected = scipy.fft.fft(block[::2].astype(float) + 1j * block[1::2], axis=0)
    fft_in_place(block, plan)
    found = (block[::2] + 1j * block[1::2])[plan.slots]
    np.testing.assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize("half_length", [1, 2, 7, 300])
def test_real_transforms_match_scipy(half_length):
    period, spectrum = random_block(2 * half_length), random_block(2 * half_length + 2, seed=1)
    plan, expected = plan_real(half_length), scipy.fft.rfft(period.astype(float), axis=0)
    found = real_fft(period, plan)
    np.testing.assert_allclose(found[::2] + 1j * found[1::2], expected, atol=3e-5)
    expected = scipy.fft.irfft(spectrum[::2] + 1j * spectrum[1::2].astype(float), axis=0)
    np.testing.assert_allclose(inverse_real_fft(spectrum, plan), expected, atol=1e-6)
