"""Signs between pixels and between scans, on fringes from a closed form."""

import numpy as np
import pytest

import drengine
from drengine.model.header import card
from tests.trials.scenes import shuttle

BOTH_PORTS = {"INBEAM": "fts2", "FILTER": "850", "FTS_SH8C": "OUTOFBEAM", "FTS_SH8D": "OUTOFBEAM"}
STEP_CM = 0.4 * 4.2 / 172


def continuum(opd_cm):
    return np.exp(-((opd_cm / 0.7) ** 2)) * np.cos(2 * np.pi * 11.8 * opd_cm)


def line(opd_cm):
    return np.cos(2 * np.pi * 11.53 * opd_cm)


def observed(light, gains, noise, scans=2, zpd_mm=0.0, strengths=1.0, **parameters):
    """The spectra in the band, as a share of the true ones."""
    random = np.random.default_rng(0)
    opd_cm = shuttle(-7.6, 7.6, STEP_CM, scans, 0.01, random)
    seen_cm = np.interp(np.arange(len(opd_cm)) - 1.08, np.arange(len(opd_cm)), opd_cm)
    in_time = np.broadcast_to(strengths, scans).repeat(len(opd_cm) // scans + 1)[: len(opd_cm)]
    signal = gains * in_time[:, None, None] * light(seen_cm[:, None, None] - 0.4 * zpd_mm)
    arrays = {
        "signal": signal + noise * random.standard_normal(signal.shape),
        "position": 228 + opd_cm / 0.4,
        "header": [card(*pair) for pair in BOTH_PORTS.items()],
    }
    result = drengine.reduce(arrays, scale="density", max_opd=7, **parameters)
    inside, x = np.abs(result["wavenumber"] - 11.8) < 0.6, np.linspace(-7, 7, 4001)
    truth = np.cos(2 * np.pi * np.outer(result["wavenumber"][inside], x)) @ light(x) * (x[1] - x[0])
    return np.tensordot(truth / (truth @ truth), result["spectrum"][inside], 1)


@pytest.mark.parametrize("noise", [0.003, 0.03, 0.1])
def test_a_bright_line_is_never_turned_into_absorption(noise):
    np.testing.assert_allclose(observed(line, np.ones((8, 8)), noise, scans=1), 1, atol=0.02)


@pytest.mark.parametrize("shape", [(4, 6), (20, 16)])
@pytest.mark.parametrize("noise", [0.01, 0.3])
def test_signs_are_kept_where_zpd_varies_by_half_a_fringe(shape, noise):
    y, x = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")
    gains = np.random.default_rng(1).choice((-1, 1), shape)
    found = observed(continuum, gains, noise, zpd_mm=0.05 * (x * x + y * y - 0.7) + 0.02 * x)
    np.testing.assert_allclose(found, gains, atol=0.02 + 0.5 * noise)


def test_faint_pixels_keep_their_flux_where_their_zpd_is_not_the_bright_ones():
    x = np.linspace(-1, 1, 24) * np.ones((24, 1))
    gains = np.where(x < -0.7, 1, -0.03)
    found = observed(continuum, gains, 0.2, zpd_mm=0.05 * x)
    assert found[:, -8:].mean() == pytest.approx(-0.03, rel=0.1)
