from dataclasses import replace

import numpy as np
import pytest

import drengine
from drengine import Dataset, Quality
from drengine.model.errors import BadDataError, BadParameterError, ForbiddenError
from drengine.simulate import simulate_observation

SHAPE = (3, 4)
OBSERVATION = simulate_observation(shape=SHAPE, dead_fraction=0)


@pytest.fixture
def saved(tmp_path):
    def save(name="calibration", **arrays):
        np.savez(tmp_path / f"{name}.npz", **arrays)
        return tmp_path / f"{name}.npz"

    return save


@pytest.fixture(scope="module")
def plain():
    return drengine.reduce(OBSERVATION.dataset)


@pytest.mark.parametrize("phase", ["forman", "mertz"])
def test_off_axis_pixels_are_put_on_the_common_scale(saved, phase):
    factors = np.linspace(0.99, 1, 12).reshape(SHAPE)
    observation = simulate_observation(shape=SHAPE, dead_fraction=0, off_axis=factors)
    result = drengine.reduce(observation.dataset, calibration=saved(off_axis=factors), phase=phase)
    wavenumber, source = result["wavenumber"], observation.source
    for pixel in np.ndindex(SHAPE):
        # The pixel's own maximum OPD sets the width of its line shape.
        offsets = factors[pixel] * (wavenumber[:, None] - source.wavenumber) / wavenumber[1]
        truth = observation.gain[pixel] * factors[pixel] * np.sinc(offsets) @ source.amplitude / 2
        error = (result["spectrum"][:, *pixel] - truth)[np.abs(wavenumber - 11.8) < 0.7]
        assert np.sqrt(np.mean(error**2)) < 2e-3 * truth.max()
    assert observation.error(drengine.reduce(observation.dataset))[0, 0] > 0.1


def test_faint_pixels_are_phased_by_a_zpd_map_or_by_the_array(tmp_path):
    bright = simulate_observation(shape=(8, 8), dead_fraction=0)
    faint = simulate_observation(shape=(8, 8), dead_fraction=0, noise=3, glitches=0)
    zpd_map = drengine.write(drengine.reduce(bright.dataset), tmp_path / "map.sdf")

    def recovered(**parameters):
        result = drengine.reduce(faint.dataset, **parameters)
        assert (result["quality"] & Quality.NO_BURST).all()
        truth = faint.truth(result["wavenumber"])
        return result, np.abs((result["spectrum"] * truth).sum(axis=0) / (truth**2).sum(axis=0))

    result, with_map = recovered(zpd_map=zpd_map)
    np.testing.assert_allclose(result["zpd"], bright.zpd_mm, atol=2e-3)
    assert with_map.mean() == pytest.approx(1, abs=0.1)
    assert recovered()[1].mean() == pytest.approx(1, abs=0.1)


def test_filter_and_atmosphere_are_divided_out(saved, plain):
    grid = np.linspace(11, 12.6, 9)
    profile = np.multiply.outer(0.5 + 0.2 * (grid - 11), np.linspace(0.8, 1, 12).reshape(SHAPE))
    calibration = saved(
        filter_profile=profile,
        filter_wavenumber=grid,
        transmission=[0.8, 0.8],
        transmission_wavenumber=[5, 20],
    )
    result = drengine.reduce(OBSERVATION.dataset, calibration=calibration)
    inside = (plain["wavenumber"] >= 11) & (plain["wavenumber"] <= 12.6)
    response = np.multiply.outer(0.5 + 0.2 * (plain["wavenumber"][inside] - 11), profile[0] / 0.5)
    response *= 0.8**1.25
    for name, power in ("spectrum", 1), ("variance", 2):
        expected = plain[name][inside] / response**power
        np.testing.assert_allclose(result[name][inside], expected, rtol=1e-5)
        assert np.isnan(result[name][~inside]).all()
    ran = [step.name for step in result.provenance.steps if step.ran]
    assert {"filter profile", "atmosphere"} <= set(ran) and "off-axis correction" not in ran


def test_oracdrs_profile_is_read_as_it_is_shipped(public_data):
    observation = simulate_observation(scans=1, dead_fraction=0, glitches=0)
    shipped = public_data / "ndf" / "sfp_s8c.sdf"
    profile = drengine.read(shipped)["signal"].ravel()[: 48 * 1280].reshape(48, 40, 32)
    divided = drengine.reduce(observation.dataset, calibration=shipped, max_opd=5)
    undivided = drengine.reduce(observation.dataset, max_opd=5)
    assert np.array_equal(divided["quality"] & Quality.UNCALIBRATED > 0, ~(profile.max(axis=0) > 0))
    # Channel 117 is at 11.7 cm-1, a fifth of the way from point 19 to point 20.
    expected = 0.8 * profile[19] + 0.2 * profile[20]
    good = expected > 0.5
    ratio = undivided["spectrum"][117] / divided["spectrum"][117]
    np.testing.assert_allclose(ratio[good], expected[good], rtol=1e-5)

    other_filter = simulate_observation("450", scans=1, travel_mm=10, glitches=0)
    with pytest.raises(BadDataError, match="other filter"):
        drengine.reduce(other_filter.dataset, filter_profile=shipped)


def test_a_table_serves_as_a_filter_profile(public_data, plain):
    table = public_data / "passband_850.txt"
    result = drengine.reduce(OBSERVATION.dataset, filter_profile=table)
    expected = np.interp(plain["wavenumber"], *np.loadtxt(table).T, left=np.nan, right=np.nan)
    np.testing.assert_allclose(
        plain["spectrum"][:, 0, 0] / result["spectrum"][:, 0, 0], expected, 1e-5
    )


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("name", ["zpd", "off_axis", "filter_profile"])
def test_a_hole_in_a_map_touches_only_its_own_pixel(saved, plain, name, bad):
    values = {
        "zpd": plain["zpd"].copy(),
        "off_axis": np.ones(SHAPE),
        "filter_profile": np.ones((2, *SHAPE)),
    }[name]
    values[..., 1, 2] = bad
    calibration = saved(**{name: values, "filter_wavenumber": [0, 99]})
    result = drengine.reduce(OBSERVATION.dataset, calibration=calibration)
    error = OBSERVATION.error(result)
    assert np.nanmax(error) < 2e-3
    blank = [] if name == "zpd" else [[1, 2]]
    assert np.argwhere(np.isnan(error)).tolist() == blank
    assert np.argwhere(result["quality"] & Quality.UNCALIBRATED).tolist() == blank


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"zpd": np.zeros((4, 3))}, r"'zpd' .* has shape \(4, 3\)"),
        ({"off_axis": np.full(SHAPE, np.nan)}, "no finite numbers"),
        ({"off_axis": np.full(SHAPE, 0.02)}, "cosine"),
        ({"flat": np.ones(SHAPE)}, "none of the arrays"),
        ({"transmission": [0.9, 0.8]}, "needs 'transmission_wavenumber'"),
        ({"transmission": [90, 80], "wavenumber": [11, 13]}, "per cent"),
        ({"transmission": [0.9, 0.8], "wavenumber": [330, 380]}, "none of the band"),
        ({"filter_profile": [1, 1], "wavenumber": [11, np.nan]}, "all finite"),
    ],
)
def test_unusable_calibration_is_refused_by_cause(saved, arrays, cause):
    with pytest.raises(BadDataError, match=cause):
        drengine.reduce(OBSERVATION.dataset, calibration=saved(**arrays))


def test_the_atmosphere_needs_an_airmass(saved):
    table = saved(transmission=[0.9, 0.8], wavenumber=[11, 13])
    no_airmass = replace(OBSERVATION.dataset, header=OBSERVATION.dataset.header[:-2])
    with pytest.raises(BadParameterError, match="airmass"):
        drengine.reduce(no_airmass, transmission=table)
    assert (
        drengine.reduce(no_airmass, transmission=table, airmass=2).provenance.parameters["airmass"]
        == 2
    )


@pytest.mark.parametrize("name", ["calibration", "zpd_map", "filter_profile", "transmission"])
def test_the_daemon_reads_calibration_only_under_its_roots(client, folder, saved, name):
    with pytest.raises(ForbiddenError):
        client.reduce(folder / "in", **{name: saved(zpd=np.zeros((2, 3)))})


def test_an_output_never_replaces_its_calibration(client, folder):
    zpd_map = drengine.write(Dataset({"zpd": np.zeros((2, 3))}), folder / "map.npz")
    with pytest.raises(BadParameterError, match="would overwrite"):
        client.reduce(folder / "in", zpd_map, zpd_map=zpd_map)
