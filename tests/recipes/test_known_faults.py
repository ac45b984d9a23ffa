"""Faults that other FTS software has had, each with its right answer."""

import numpy as np
import pytest

import drengine
from drengine import Quality
from drengine.model.errors import BadDataError
from drengine.simulate import simulate_observation, simulate_scan

STEP_CM = 0.01
FTS2_HEADER = ["INBEAM  = 'fts2'", "FILTER  = '850'"]


def reduce(signal, position, header=(), **parameters):
    arrays = {"signal": signal, "position": position, "header": list(header)}
    return drengine.reduce(arrays, **parameters)


def absorbed_band(opd_cm):
    """A Gaussian band about 12 cm-1 with a Lorentzian dip, turned by half a radian."""
    band = np.exp(-np.pi * (6 * opd_cm) ** 2) * np.cos(2 * np.pi * 12 * opd_cm + 0.5)
    return band - 0.02 * np.exp(-0.5 * np.abs(opd_cm)) * np.cos(2 * np.pi * 11 * opd_cm + 0.5)


@pytest.mark.parametrize("phase", ["forman", "mertz", "magnitude", "none"])
def test_a_large_constant_changes_nothing_under_zero_fill(phase):
    opd_cm = STEP_CM * np.arange(-400, 1100)
    plain, raised = (
        reduce(absorbed_band(opd_cm) + level, opd_cm, zero_fill=4, phase=phase)["spectrum"]
        for level in (0, 100)
    )
    np.testing.assert_allclose(raised, plain, atol=1e-5 * plain.max())


@pytest.mark.parametrize("phase", ["forman", "mertz"])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("stated", [True, False], ids=["zero stated", "zero not stated"])
@pytest.mark.parametrize("short_side", [95, 45, -60])
def test_line_depths_survive_a_negative_burst_near_either_end(short_side, stated, sign, phase):
    def spectrum(first, last):
        opd_cm = STEP_CM * (np.arange(first, last + 1) + 0.3)
        position = opd_cm if stated else opd_cm - opd_cm[0]
        settings = {"max_opd": 14, "zero_fill": 2, "phase": phase}
        return reduce(sign * absorbed_band(opd_cm), position, **settings)["spectrum"]

    double = spectrum(-1500, 1500)
    single = spectrum(-short_side, 1500) if short_side > 0 else spectrum(-1500, -short_side)
    assert double[616] == pytest.approx((np.exp(-np.pi / 36) / 12 - 0.04) / 28, rel=5e-3)
    np.testing.assert_allclose(single, double, atol=3e-3 * double.max())


@pytest.mark.parametrize("phase", ["forman", "mertz", "magnitude", "none"])
@pytest.mark.parametrize("zero_fill", [1, 4])
@pytest.mark.parametrize(("length", "zpd"), [(1000, 500), (1001, 500), (1000, 499), (1501, 350)])
def test_a_unit_impulse_is_flat(length, zpd, zero_fill, phase):
    signal = np.zeros(length)
    signal[zpd] = 1
    position = STEP_CM * (np.arange(length) - zpd)
    result = reduce(signal, position, zero_fill=zero_fill, phase=phase, scale="density")
    np.testing.assert_allclose(result["spectrum"], STEP_CM, rtol=1e-4)


@pytest.mark.parametrize("phase", ["forman", "mertz", "magnitude", "none"])
@pytest.mark.parametrize("zero_fill", [1, 2, 4, 8])
@pytest.mark.parametrize("short_side", [300, 1100])
def test_a_cosine_keeps_its_wavenumber_and_height(short_side, zero_fill, phase):
    opd_cm = STEP_CM * np.arange(-short_side, 1101)
    signal = 3 * np.cos(2 * np.pi * 12.35 * opd_cm)
    result = reduce(signal, opd_cm, ss_length=1000, zero_fill=zero_fill, phase=phase)
    assert result["wavenumber"][result["spectrum"].argmax()] == pytest.approx(12.35)
    assert result["spectrum"].max() == pytest.approx(1.5, rel=3e-4)


@pytest.mark.parametrize("wavenumber", [3.37, 12.35, 41.2])
@pytest.mark.parametrize("phase_rad", [0, 1.1, np.pi])
def test_a_pure_line_needs_no_burst(wavenumber, phase_rad):
    opd_cm = STEP_CM * np.arange(-400, 1101)
    noise = 0.01 * np.random.default_rng(0).standard_normal((1501, 8))
    signal = np.cos(2 * np.pi * wavenumber * opd_cm + phase_rad)[:, None] + noise
    result = reduce(signal, opd_cm, ss_length=1000, zero_fill=2)
    truth = 0.5 * np.sinc(20 * (result["wavenumber"] - wavenumber))
    assert np.abs(result["spectrum"] - truth[:, None]).max() < 3e-3
    assert not result["quality"].any()


@pytest.mark.parametrize("header", [(), FTS2_HEADER], ids=["plain", "FTS-2"])
def test_scans_of_nearly_one_length_are_kept_and_a_stub_is_not(header):
    steps = np.repeat([1, -1, 1, -1], [1000, 999, 1001, 40])
    opd_cm = STEP_CM * (np.cumsum(steps) - 500)
    position = 228 + opd_cm / 0.4 if header else opd_cm
    result = reduce(absorbed_band(opd_cm), position, header, keep_scans=True)
    assert result["scan_direction"].tolist() == [1, -1, 1]


@pytest.mark.parametrize("header", [(), FTS2_HEADER], ids=["plain", "FTS-2"])
@pytest.mark.parametrize(
    "position",
    [
        None,
        np.full(900, np.nan),
        np.full(900, 228.0),
        np.linspace(50, 60, 900),
        np.linspace(278, 288, 900),
    ],
    ids=["absent", "all bad", "constant", "50 to 60", "50 to 60 from the centre"],
)
def test_useless_positions_are_named(position, header):
    arrays = {"signal": np.random.default_rng(0).standard_normal((900, 3)), "header": list(header)}
    with pytest.raises(BadDataError, match="positions"):
        drengine.reduce(arrays if position is None else {**arrays, "position": position})


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("row", [0, 402, 1500, 2479])
def test_a_bad_sample_is_repaired_and_flagged(row, bad):
    simulation = simulate_scan(shape=(3,), samples=2480)
    signal = simulation.dataset["signal"].copy()
    signal[row, 1] = bad
    result = reduce(signal, simulation.dataset["position"])
    assert result["quality"].tolist() == [0, Quality.REPAIRED, 0]
    assert simulation.error(result).max() < 7e-4


@pytest.mark.parametrize("bad", [np.nan, np.inf, 0.0, 1e6, "repeated"])
@pytest.mark.parametrize("row", [0, 410, 1500, 2479])
@pytest.mark.long
def test_a_bad_position_costs_only_its_sample(row, bad):
    simulation = simulate_scan(shape=(3,), samples=2480)
    position = simulation.dataset["position"].copy()
    position[row] = position[abs(row - 1)] if bad == "repeated" else bad
    result = reduce(simulation.dataset["signal"], position)
    assert simulation.error(result).max() < 7e-4


def test_a_long_gap_is_never_passed_off_as_repaired():
    simulation = simulate_scan(shape=(2,), samples=2480)
    signal, position = (simulation.dataset[name].copy() for name in ("signal", "position"))
    signal[1000:1020, 0] = np.nan
    assert (reduce(signal, position)["quality"] & Quality.GAP).tolist() == [Quality.GAP, 0]
    position[390:410] = np.nan
    assert (reduce(signal, position)["quality"] & Quality.GAP).all()


def test_drift_does_not_take_over_the_phase_fit():
    opd_cm = STEP_CM * np.arange(-1500, 1500)
    plain = reduce(absorbed_band(opd_cm), opd_cm, apodization="hann")["spectrum"]
    drift = 0.5 * np.sin(0.9 * opd_cm + 1) + 0.2 * np.sin(2.2 * opd_cm)
    drifting = reduce(absorbed_band(opd_cm) + drift, opd_cm, apodization="hann")["spectrum"]
    np.testing.assert_allclose(drifting[120:], plain[120:], atol=1e-3 * plain.max())


def test_a_warm_daemon_remembers_nothing_of_the_last_file(client, folder):
    sources = {
        "scan": simulate_scan("lines", (2, 3), 2480, seed=1),
        "same sizes": simulate_scan("two_bands", (2, 3), 2480, seed=2),
        "observation": simulate_observation(shape=(2, 3)),
    }
    for name, simulation in sources.items():
        drengine.write(simulation.dataset, folder / name)
    names = list(sources)
    there, back = (
        {name: drengine.read(client.reduce(folder / name))["spectrum"] for name in order}
        for order in (names, names[::-1])
    )
    for name in names:
        assert np.array_equal(there[name], back[name], equal_nan=True)
        assert np.array_equal(
            there[name], drengine.reduce(folder / name)["spectrum"], equal_nan=True
        )
