import numpy as np
from scipy.interpolate import make_lsq_spline

from drengine.steps.blocks import split_blocks
from drengine.steps.interferograms.baseline import plan_baseline, subtract_baseline

OPD_CM = 0.01 * (np.arange(-400, 1600) + np.random.default_rng(0).uniform(-0.1, 0.1, 2000))


def subtracted(signal, lowest_wavenumber=0.0):
    [block] = split_blocks(signal)
    subtract_baseline(block, plan_baseline(OPD_CM, lowest_wavenumber))
    return block[:, 0]


def test_with_a_band_it_is_scipys_least_squares_spline():
    signal = np.cumsum(np.random.default_rng(1).standard_normal(2000))
    breaks = np.linspace(OPD_CM[0], OPD_CM[-1], len(plan_baseline(OPD_CM, 11).edges))
    spline = make_lsq_spline(
        OPD_CM, signal, np.pad(breaks, 3, "edge"), w=np.gradient(OPD_CM) ** 0.5
    )
    np.testing.assert_allclose(subtracted(signal, 11), signal - spline(OPD_CM), atol=1e-3)


def test_without_a_band_it_takes_a_line_and_spares_burst_and_fringes():
    signal = np.cos(2 * np.pi * 7.3 * OPD_CM)
    signal[400] += 100
    np.testing.assert_allclose(subtracted(signal + 5 - 0.3 * OPD_CM), signal, atol=2e-3)
