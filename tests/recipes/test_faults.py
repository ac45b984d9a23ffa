"""Faults of a detector or its source, on fringes from a closed form."""

import numpy as np
import pytest

import drengine
from drengine import Quality
from tests.trials.gifts import planck
from tests.trials.scenes import Light, window

STEP_CM = 1e-4
OPD_CM = STEP_CM * np.arange(-2000, 2000)


def continuum(low=800, high=1900):
    return lambda wavenumber: window(wavenumber, low, high, 25)


def reduce(change=lambda fringes: fringes, density=None, opd_cm=OPD_CM, zero_cm=0, **parameters):
    """The result, and its RMS error in the band as a share of the peak. The burst is 1 high."""
    density = density or continuum()
    light = Light(density, 9000, 0.25)
    noise = 1e-5 * np.random.default_rng(0).standard_normal(len(opd_cm))
    arrays = {"signal": change(light.at(opd_cm) / light.peak + noise), "position": opd_cm + zero_cm}
    result = drengine.reduce(arrays, scale="density", **parameters)
    truth = np.abs(density(result["wavenumber"]))
    errors = (light.peak * result["spectrum"] - truth)[truth > 0.01]
    return result, np.sqrt(np.mean(errors**2)) / truth.max()


def cloud(fringes):
    brightness = 1 - 0.4 * np.exp(-(((OPD_CM - 0.01) / 0.05) ** 2))
    return (1.2 + fringes) * brightness / brightness.mean()


def test_clean_fringes_get_no_warning_and_no_flag():
    result, error = reduce()
    assert (result.warnings, result["quality"]) == ((), 0)
    assert error < 1e-3


@pytest.mark.parametrize(
    ("fault", "word", "advice"),
    [
        (lambda y: y - 0.06 * y * y + 0.02 * y**3, "not linear", {"nonlinearity": "correct"}),
        (lambda y: y.clip(-0.55, 0.55), "clipped", {"repair_clipping": True, "band": (700, 2000)}),
        (cloud, "level varies", {"source_variation": "correct"}),
    ],
    ids=["non-linearity", "clipping", "cloud"],
)
def test_a_fault_is_named_and_the_advice_works(fault, word, advice):
    result, error = reduce(fault)
    assert any(word in text and f"{next(iter(advice))}=" in text for text in result.warnings)
    assert reduce(fault, **advice)[1] < min(error / 4, 0.01)


@pytest.mark.parametrize("name", ["nonlinearity", "source_variation"])
def test_a_correction_does_no_harm_to_data_that_do_not_need_it(name):
    assert reduce(lambda fringes: fringes + 1.2, **{name: "correct"})[1] < 1e-3


def test_an_aliased_band_is_unfolded():
    result, error = reduce(density=continuum(6000, 8000), band=(5800, 8200))
    assert result["wavenumber"][[0, -1]] == pytest.approx([5000, 10000])
    assert error < 2e-3


@pytest.mark.parametrize("tail", [0, 0.7])
def test_a_glitch_is_told_from_light_near_nyquist(tail):
    since = np.arange(len(OPD_CM)) - 2900
    glitch = 0.5 * (since >= 0) * np.exp(-since.clip(0) / max(tail, 1e-3))
    result, error = reduce(lambda fringes: fringes + glitch, continuum(3000, 4200))
    assert (result["quality"], error < 2e-3) == (Quality.DEGLITCHED, True)


@pytest.mark.parametrize("top", [1900, 3500, 4800])
@pytest.mark.parametrize("drift", [0, 3])
def test_an_echo_is_light(top, drift):
    def density(wavenumber):
        return continuum(300, top)(wavenumber) * (1 + 0.04 * np.cos(0.7 * wavenumber))

    result, error = reduce(lambda fringes: fringes + drift * OPD_CM / 0.2, density)
    assert (result["quality"], error < 2e-3) == (0, True)


@pytest.mark.parametrize("phase", ["forman", "mertz"])
def test_a_strong_chirp_on_one_side_is_followed(phase):
    def density(wavenumber):
        turn = 40 * ((wavenumber.clip(600, 2100) - 1350) / 550) ** 2
        return continuum()(wavenumber) * np.exp(1j * turn)

    assert reduce(density=density, opd_cm=OPD_CM[1300:], phase=phase)[1] < 0.01


def test_zpd_is_found_between_two_humps():
    def density(wavenumber):
        return continuum(1200, 1300)(wavenumber) - continuum(1300, 1400)(wavenumber)

    result, _ = reduce(density=density, zero_cm=0.05)
    assert result["zpd"] == pytest.approx(0.05, abs=2 * STEP_CM)


def test_pickup_in_the_band_makes_the_result_suspect():
    result, _ = reduce(lambda fringes: fringes + 0.01 * np.sin(2 * np.pi * 1500 * OPD_CM))
    assert result["quality"] & Quality.SUSPECT
    assert "pickup in the band" in result.warnings[0]


@pytest.mark.parametrize("extension", ["sdf", "fits", "npz"])
def test_warnings_reach_a_client_and_stay_in_the_output(client, folder, extension):
    light = Light(continuum(), 9000, 0.25)
    np.savez(folder / "in.npz", signal=cloud(light.at(OPD_CM) / light.peak), position=OPD_CM)
    arguments = {"in": str(folder / "in.npz"), "out": str(folder / f"out.{extension}")}
    reply = client.obey("DATAREDUCTION", arguments)
    assert "level varies" in reply.warnings[0]
    assert list(drengine.read(reply.result["out"]).warnings) == reply.warnings


@pytest.mark.parametrize(("glow", "noise"), [(-0.5j, 3), (-0.8, 400), (-1, 400), (-1.2, 0.3)])
def test_views_that_lie_a_fraction_of_a_sample_apart(tmp_path, glow, noise):
    """A view and its mirror image about the blackbodies' line fit almost equally well."""
    step_cm, random = 2e-4, np.random.default_rng(0)
    opd_cm = step_cm * np.arange(-1024, 1024)

    def view(kelvin, shift):
        light = Light(
            lambda w: window(w, 640, 1180, 12) * (planck(w, kelvin) + glow * planck(w, 270)),
            1250,
            0.25,
        )
        return light.at(opd_cm + shift * step_cm) + noise * random.standard_normal(len(opd_cm))

    for shifts in random.uniform(-0.05, 0.05, (6, 2)):
        views = {"hot": view(320, 0), "ambient": view(280, shifts[0])}
        np.savez(tmp_path / "views.npz", **views, hot_temperature=320, ambient_temperature=280)
        result = drengine.reduce(
            {"signal": view(240, shifts[1]), "position": opd_cm},
            recipe="gifts",
            band=(700, 1120),
            calibration=tmp_path / "views.npz",
            brightness_temperature=True,
        )
        assert np.median(result["brightness_temperature"]) == pytest.approx(
            240, abs=0.5 + noise / 150
        )
