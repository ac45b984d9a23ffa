"""The timeline steps of `spire`, as `fts2` uses them."""

import numpy as np
import pytest

import drengine
from drengine import Quality
from drengine.simulate import simulate_scan

SIMULATION = simulate_scan(shape=(2,), samples=2480, noise=1e-5)
SIGNAL = SIMULATION.dataset["signal"].astype(float)
SWING = SIGNAL.max(axis=0) - np.median(SIGNAL, axis=0)


def reduce(signal, **parameters):
    arrays = {**SIMULATION.dataset.arrays, "signal": signal, "time": np.arange(2480) / 170}
    return drengine.reduce(arrays, deglitch=0, **parameters)


def test_a_glitch_with_a_tail_is_removed():
    struck = SIGNAL.copy()
    struck[1500:1505] -= np.outer(0.2 ** np.arange(5), SWING)
    mended = reduce(struck, wavelet_deglitch=True)
    assert SIMULATION.error(mended).max() < 1e-3 < 0.05 < SIMULATION.error(reduce(struck)).min()
    assert (mended["quality"] & Quality.DEGLITCHED).all()


@pytest.mark.parametrize("scene", ["continuum", "lines", "fringes"])
def test_the_wavelets_leave_fringes_alone_that_were_sampled_unevenly(scene):
    dataset = simulate_scan(scene, shape=(32,), samples=2480, noise=1e-5).dataset
    result = drengine.reduce(dataset, deglitch=0, wavelet_deglitch=True)
    assert not (result["quality"] & Quality.DEGLITCHED).any()


def test_a_clipped_burst_is_found_without_limits_and_mostly_rebuilt():
    clipped = SIGNAL.clip(max=SIGNAL.max(axis=0) - 0.8 * SWING)
    mended = reduce(clipped, repair_clipping=True)
    assert (SIMULATION.error(mended) < SIMULATION.error(reduce(clipped)) / 2).all()
    assert (mended["quality"] & Quality.TRUNCATED).all()


def test_a_time_constant_moves_the_burst_by_the_distance_travelled(tmp_path):
    np.savez(tmp_path / "lag.npz", time_constant=[0, 0.002])
    moved_cm = reduce(SIGNAL, calibration=tmp_path / "lag.npz")["zpd"] - reduce(SIGNAL)["zpd"]
    np.testing.assert_allclose(moved_cm, [0, -0.002 * 170 * 0.01], atol=6e-4)


@pytest.mark.parametrize("readings", [3000, 7001])
def test_positions_on_a_clock_of_their_own_are_brought_to_the_samples(readings):
    def opd_cm(time_s):
        return 1.7 * time_s - 4 + 0.01 * np.sin(9 * time_s)

    time_s, position_time_s = np.arange(3000) / 170, np.linspace(-0.3, 18, readings)
    sample_cm = opd_cm(time_s)
    signal = np.exp(-20 * sample_cm**2) * np.cos(2 * np.pi * 12 * sample_cm)
    apart = {"time": time_s, "position": opd_cm(position_time_s), "position_time": position_time_s}
    merged, direct = (
        drengine.reduce({"signal": signal, **axes}) for axes in (apart, {"position": sample_cm})
    )
    np.testing.assert_allclose(merged["wavenumber"], direct["wavenumber"])
    peak = direct["spectrum"].max()
    np.testing.assert_allclose(merged["spectrum"], direct["spectrum"], atol=1e-4 * peak)
