from typing import get_args

import numpy as np
import pytest
import scipy.fft
from scipy.signal import get_window

from drengine import Transform
from drengine.model.parameters.kinds import Apodization
from drengine.steps.spectra.apodize import apodization_window


@pytest.mark.parametrize("length", [1, 2, 15, 180, 2000, 7 * 64, 1009])
def test_is_the_type_one_cosine_transform(length):
    signal = np.random.default_rng(length).standard_normal((length + 1, 2, 9))
    expected = scipy.fft.dct(signal, type=1, axis=0) / (2 * length)
    np.testing.assert_allclose(Transform(length)(signal), expected, atol=1e-6)


@pytest.mark.parametrize("zero_fill", [1, 3])
@pytest.mark.parametrize(("short", "ramp"), [(0, False), (40, False), (40, True), (90, True)])
def test_a_symmetric_signal_does_not_notice_its_short_side(short, ramp, zero_fill):
    half = np.random.default_rng(0).standard_normal(91)
    plain = np.zeros(90 * zero_fill + 1)
    plain[:91] = half * np.hamming(181)[90:]
    plain[90] /= 1 + (zero_fill > 1)
    found = Transform(90, short, "hamming", zero_fill, ramp)(half[np.abs(np.arange(-short, 91))])
    np.testing.assert_allclose(found, scipy.fft.dct(plain, type=1) / 180, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "scipy_name"),
    [
        ("none", "boxcar"),
        ("hann", "hann"),
        ("hamming", "hamming"),
        ("blackman", "blackman"),
        ("blackman_harris_4", "blackmanharris"),
        ("bartlett", "bartlett"),
        ("gaussian", ("gaussian", 50 / np.sqrt(2 * np.log(100)))),
    ],
)
def test_windows_match_scipy(name, scipy_name):
    expected = get_window(scipy_name, 101, fftbins=False)
    np.testing.assert_allclose(
        apodization_window(name, np.linspace(-1, 1, 101)), expected, atol=1e-9
    )


def line_width(name):
    """The full width at half maximum, in channels."""
    shape = Transform(256, apodization=name, zero_fill=64)(np.ones(257))
    below = np.argmax(shape < shape[0] / 2)
    return 2 * np.interp(shape[0] / 2, shape[[below, below - 1]], [below, below - 1]) / 64


NORTON_BEER = {f"norton_beer_{tenths / 10}": tenths / 10 for tenths in range(11, 21)}
NORTON_BEER |= {"norton_beer_weak": 1.2, "norton_beer_medium": 1.4, "norton_beer_strong": 1.6}


@pytest.mark.parametrize(("name", "ratio"), NORTON_BEER.items())
def test_norton_beer_windows_widen_a_line_as_they_are_named(name, ratio):
    assert line_width(name) / line_width("none") == pytest.approx(ratio, abs=0.01)


@pytest.mark.parametrize(
    ("name", "width"),
    [("none", 1.20671), ("welch", 1.59044), ("connes", 1.90416), ("cosine", 1.63941)],
)
def test_line_widths_match_their_closed_forms(name, width):
    assert line_width(name) == pytest.approx(width, rel=1e-3)


@pytest.mark.parametrize("name", get_args(Apodization))
def test_every_window_keeps_the_area_of_a_line(name):
    assert apodization_window(name, [0, 1.01]) == pytest.approx([1, 0], abs=1e-5)
