import numpy as np
import pytest

import drengine
from drengine import Quality
from drengine.simulate import simulate_scan
from tests.recipes.java import JAVA_PARAMETERS, rms_over_peak

SCENES = ["continuum", "two_bands", "lines", "fringes"]


def reduce_legacy(data, name):
    expected = np.load(data / "legacy" / f"{name}.expected.npz")
    result = drengine.reduce(data / "legacy" / name, **JAVA_PARAMETERS)
    assert result["spectrum"].shape == expected["java"].shape
    assert [result.provenance.sizes[key] for key in ("ds", "ss", "pcf")] == list(expected["sizes"])
    assert result["wavenumber"][1] == pytest.approx(expected["wn_factor"], rel=1e-9)
    return result, expected["truth"]


@pytest.mark.parametrize("name", ["continuum", "reverse", "two_bands", "lines"])
def test_clean_legacy_scans(data, name):
    result, truth = reduce_legacy(data, name)
    assert rms_over_peak(result["spectrum"], truth).max() < 1.5e-4
    assert not result["quality"].any()


def test_glitched_legacy_scan_is_as_good_as_its_noise(data):
    result, truth = reduce_legacy(data, "glitches")
    # The noise is white and the spectrum empty from 0.35 to 0.6. Glitches would show in both.
    noise = rms_over_peak(result["spectrum"], truth, 0.35, 0.6)
    sigma = np.diff(drengine.read(data / "legacy" / "glitches")["signal"][-1500:], axis=0)
    sigma = 1.4826 * np.median(np.abs(sigma), axis=0) / np.sqrt(2)
    from_samples = sigma / np.sqrt(2000) / np.sqrt(2) / truth.max(axis=0)
    assert (noise < 1.15 * from_samples).all()
    assert (rms_over_peak(result["spectrum"], truth) < 1.15 * from_samples).all()
    assert (result["quality"] == Quality.DEGLITCHED).all()


def test_phase_coefficients_follow_the_java_engines_convention(data):
    result, _ = reduce_legacy(data, "two_bands")
    from_java = [5.706702 - 2 * np.pi, -0.01618303, 1.043626e-4]
    found = np.polynomial.polynomial.polyval([40, 80], result["phase_coefficients"][:, 0, 0])
    assert found == pytest.approx(np.polynomial.polynomial.polyval([40, 80], from_java), abs=3e-3)


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize(
    ("seed", "samples", "short_side"),
    [
        (0, 2480, 400),
        (1, 1200, 330),
        (2, 5480, 400),
        (3, 3000, 150),
        (4, 2000, 1000),
        (5, 2500, 90),
    ],
)
@pytest.mark.long
def test_other_seeds_and_sizes(scene, seed, samples, short_side):
    simulation = simulate_scan(
        scene, (24,), samples, short_side=short_side, falling=seed % 2 == 1, seed=seed
    )
    result = drengine.reduce(simulation.dataset, **JAVA_PARAMETERS)
    assert simulation.error(result).max() < 3e-4
    assert not result["quality"].any()


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize(("seed", "noise"), [(1, 1e-5), (2, 1e-4), (3, 3e-3)])
@pytest.mark.long
def test_glitches_cost_little_more_than_noise(scene, seed, noise):
    errors = []
    for glitches in 0, 5:
        simulation = simulate_scan(scene, (64,), 2480, noise=noise, glitches=glitches, seed=seed)
        result = drengine.reduce(simulation.dataset, **JAVA_PARAMETERS)
        assert (result["quality"] == (Quality.DEGLITCHED if glitches else 0)).all()
        errors.append(simulation.error(result))
    assert (errors[1] < 1.2 * errors[0]).all()
