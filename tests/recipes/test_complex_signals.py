"""Analytic signals and a lock-in's I and Q, against closed forms."""

import numpy as np
import pytest

import drengine
from drengine import BadDataError, BadParameterError
from drengine.simulate import simulate_gifts
from tests.recipes.fringes import STEP, analytic, density, noise, positions

OPD = positions(1100, 1100) + 0.37 * STEP
DRIFT = 300 - 500j + 40j * OPD


def bands_at(centre):
    """Lopsided, so that a mirror image would show."""
    return [(1.0, centre - 200, 250), (0.5, centre + 500, 80)]


def light(bands, opd=OPD):
    return np.exp(0.4j) * analytic(opd - 1.3 * STEP, bands)


def reduced(signal, opd=OPD, **settings):
    return drengine.reduce({"signal": signal, "position": opd}, scale="density", **settings)


def error(result, bands):
    return np.abs(np.asarray(result["spectrum"]).T - density(result["wavenumber"], bands)).max()


def complex_noise(shape, seed=0):
    return noise(shape, seed) + 1j * noise(shape, seed + 1)


def test_an_analytic_signal_has_the_spectrum_of_its_real_part():
    result = reduced(light(bands := bands_at(2500)) + DRIFT)
    assert error(result, bands) < 3e-4
    assert not result.warnings
    line = drengine.reduce({"signal": 3 * np.exp(4e3j * np.pi * OPD), "position": OPD}, zero_fill=8)
    assert line["spectrum"].max() == pytest.approx(1.5, 0.01)


def test_each_lock_in_is_turned_to_its_own_phase():
    turns = np.exp(1j * np.radians([0, 35, 85, 95, 140]))
    signal = np.outer(light(bands := bands_at(2500)).real, turns) + DRIFT[:, np.newaxis]
    result = reduced(signal.astype(np.complex64), keep="complex_signal")
    assert error(result, bands) < 3e-4
    assert result["complex_signal"].dtype == np.float32
    assert not result.warnings


@pytest.mark.parametrize("kind", ["analytic", "unbalanced", "lock-in"])
@pytest.mark.parametrize("sigma", [0.1, 30])
def test_noise_gaps_and_glitches_are_met_as_in_a_real_signal(kind, sigma):
    pure = light(bands := bands_at(2500))
    quadrature = 1j * (0.8 * np.exp(0.2j) * pure).imag
    signal = {"analytic": pure, "unbalanced": pure.real + quadrature, "lock-in": 1j * pure.real}[
        kind
    ]
    # A lock-in's filter colours its noise.
    signal = signal + sigma * np.convolve(complex_noise(len(OPD)), [0.3, 0.9, 0.3], "same")
    signal[1700] += 4000 + 3000j
    signal[300] = np.nan
    result = reduced(signal)
    assert error(result, bands) < 2e-3 + 0.025 * sigma
    assert not result.warnings


def test_a_faint_lock_in_shows_its_phase_at_the_burst_or_else_is_warned_of():
    pure, hiss = light(bands_at(2500)).real, complex_noise((len(OPD), 16))
    result = reduced(np.exp(1.3j) * pure[:, np.newaxis] + 150 * hiss, keep="complex_signal")
    assert np.mean(pure @ result["complex_signal"]) / (pure @ pure) == pytest.approx(1, abs=0.03)
    assert not any("lock-in" in one for one in result.warnings)
    assert "light in Q is lost" in reduced(1j * pure + 2000 * hiss[:, 0]).warnings[0]


def test_light_at_negative_frequencies_is_warned_of_unless_the_band_puts_it_there():
    result = reduced(light(bands := bands_at(2500)).conj())
    assert error(result, bands) < 3e-4
    assert "negative frequencies" in result.warnings[0]
    assert "give its true band" in reduced(light(bands_at(7500))).warnings[0]


@pytest.mark.parametrize("centre", [5000, 7500, 10000, 12500, 20300, 95100])
def test_the_band_says_where_an_undersampled_signal_is(centre):
    result = reduced(light(bands := bands_at(centre)), band=(centre - 1800, centre + 1800))
    assert error(result, bands) < 1e-3
    assert not result.warnings


def test_a_band_may_be_twice_as_wide_as_real_samples_hold_and_scans_go_both_ways():
    bands = [(1.0, 2500, 250), (0.5, 7500, 200), (0.7, 5000, 700)]
    opd = np.concatenate([OPD, OPD[::-1]] * 2)
    signal = light(bands, opd)[:, np.newaxis] + 3 * complex_noise((len(opd), 6)) + (30 + 20j)
    result = reduced(signal, opd, band=(1000, 9000), amplitude_and_phase=True)
    wavenumber = result["wavenumber"]
    pulls = (result["spectrum"].T - density(wavenumber, bands)) / np.sqrt(result["variance"].T)
    assert pulls[:, (wavenumber > 1000) & (wavenumber < 9000)].std() == pytest.approx(1, abs=0.1)
    assert result.provenance.sizes["scans"] == 4
    assert not result.warnings
    at = np.searchsorted(wavenumber, 7500)
    truth = np.exp(1j * (0.4 - 2 * np.pi * wavenumber[at] * 1.3 * STEP))
    np.testing.assert_allclose(np.exp(1j * result["phase"][at]), truth, atol=0.1)


def test_what_cannot_be_made_real_is_refused():
    sidebands = light(bands_at(2500)) + 0.2 * light(bands_at(1800)).conj()
    lines = np.exp(4e3j * np.pi * OPD) + 0.2 * np.exp(-5.1e3j * np.pi * OPD)
    for signal in sidebands, lines, light(bands_at(5000)):
        with pytest.raises(BadDataError, match="different light at positive and negative"):
            reduced(signal + 0.01 * complex_noise(len(OPD)))
    across, band = light(bands_at(5800)), (4500, 7500)
    with pytest.raises(BadDataError, match="give the complex conjugate"):
        reduced(across.conj(), band=band)
    with pytest.raises(BadDataError, match="needs evenly spaced positions"):
        reduced(across, OPD + 0.05 * STEP * noise(len(OPD), 0), band=band)
    with pytest.raises(BadDataError, match="no missing samples"):
        reduced(np.where(np.arange(len(OPD)) == 9, np.nan, across), band=band)
    with pytest.raises(BadParameterError, match="wider than the 10000 cm-1"):
        reduced(across, band=(1000, 12000))
    assert "halved" in reduced(light(bands_at(2500)).real + 0j, band=(500, 6000)).warnings[0]


def test_gifts_refuses_a_complex_scene_with_real_views(tmp_path):
    made = simulate_gifts(shape=(2, 2), samples=512)
    arrays = {**made.dataset.arrays, "signal": made.dataset["signal"] + 0j}
    calibration = drengine.write(made.calibration, tmp_path / "views.npz")
    with pytest.raises(BadDataError, match="must both be complex"):
        drengine.reduce(arrays, recipe="gifts", calibration=calibration)


def test_files_and_payloads(client, folder):
    signal = light(bands := bands_at(2500), opd := positions(1100, 1100))
    np.savez(folder / "z.npz", signal=signal, position=opd)
    np.save(folder / "z.npy", signal)
    for source, more in (
        (folder / "z.npz", {"memory_limit": "20MB"}),
        (folder / "z.npy", {"step": STEP}),
        ({"signal": signal, "position": opd}, {}),
    ):
        out = client.reduce(source, folder / "out.npz", scale="density", **more)
        assert error(drengine.read(out), bands) < 3e-4
