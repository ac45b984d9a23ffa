import numpy as np
import scipy.fft

from drengine.simulate.source import Source


def test_the_closed_form_spectrum_is_the_cosine_transform_of_the_interferogram():
    source = Source(np.array([3.0, 7.77, 31.4]), np.array([1.0, -2.0, 0.5]))
    signal = source.interferograms(0.01 * np.arange(501), np.ones((3, 1), complex))[:, 0]
    expected = scipy.fft.dct(signal, type=1) / 1000
    np.testing.assert_allclose(source.spectrum(np.linspace(0, 50, 501)), expected, atol=1e-12)


def test_a_gaussian_band_has_a_gaussian_burst():
    source = Source.from_density(lambda s: np.exp(-np.pi * (s - 10) ** 2), 5, 15, 20)
    opd_cm = np.linspace(-10, 10, 999)
    signal = source.interferograms(opd_cm, np.full((len(source.amplitude), 1), np.exp(0.3j)))
    expected = 2 * np.exp(-np.pi * opd_cm**2) * np.cos(20 * np.pi * opd_cm + 0.3)
    np.testing.assert_allclose(signal[:, 0], expected, atol=1e-10)
