import itertools
from functools import cache

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.optimize import curve_fit
from typer.testing import CliRunner

import drengine
from drengine import BadDataError, BadParameterError, Quality
from drengine.cli import app
from drengine.simulate import simulate_gifts
from drengine.simulate.gifts import blackbody

BANDS = ["long_wave", "short_wave"]
VIEWS = ["hot", "ambient", "extended_hot", "extended_ambient"]


@cache
def quiet(band="long_wave", scene_k=275.0):
    return simulate_gifts(band, (3, 5), 2, scene_k=scene_k, noise=1e-6)


@pytest.fixture
def calibrate(tmp_path):
    """Changes go to the scene's arrays and the calibration's. None removes one."""
    numbers = itertools.count()

    def reduce(made, scene=(), tables=(), **parameters):
        given, known = (
            {
                name: values
                for name, values in {**dataset.arrays, **dict(changes)}.items()
                if values is not None
            }
            for dataset, changes in ((made.dataset, scene), (made.calibration, tables))
        )
        np.savez(path := tmp_path / f"{next(numbers)}.npz", **known)
        return drengine.reduce(given, **{"recipe": "gifts", "calibration": path} | parameters)

    return reduce


@pytest.mark.parametrize("band", BANDS)
@pytest.mark.parametrize("scene_k", [220.0, 275.0, 320.0])
def test_every_pixel_is_within_a_tenth_of_a_kelvin(calibrate, band, scene_k):
    made = quiet(band, scene_k)
    result = calibrate(made, brightness_temperature=True)

    assert made.error_k(result).max() < 0.1
    assert not (result["quality"] & ~np.uint16(Quality.ODD_RESPONSIVITY)).any()
    assert np.median(result["brightness_temperature"]) == pytest.approx(scene_k, abs=0.3)
    assert result.units["spectrum"] == result.units["nesr"] == "mW m-2 sr-1 cm"
    assert np.abs(result["imaginary"]).mean() < 2e-3 * result["spectrum"].mean()


@pytest.mark.parametrize(
    ("tables", "parameters"),
    [
        ({"stim_on": None, "stim_off": None}, {}),
        ({"extended_hot": None, "extended_ambient": None}, {}),
        ({"off_axis": None}, {}),
        ({}, {"over_padding": 1}),
        ({}, {"route": "phase_first"}),
    ],
    ids=["non-linearity", "fore-optics", "off-axis", "coarse padding", "phase first"],
)
def test_without_each_correction_the_result_is_worse(calibrate, tables, parameters):
    made = quiet()
    best, worse = (
        made.error_k(calibrate(made)),
        made.error_k(calibrate(made, (), tables, **parameters)),
    )
    assert 10 * best.max() < worse.max() < 10


@pytest.mark.parametrize("band", BANDS)
@pytest.mark.parametrize(
    "shifts",
    [
        {"scene": [3, -2], "ambient": [-4], "hot": [0, 1], "extended_hot": [2]},
        {"scene": [2.3, 2.1], "ambient": [-1.6], "extended_ambient": [0.4]},
    ],
    ids=["whole", "fractional"],
)
def test_shifted_views_are_aligned(calibrate, band, shifts):
    made = simulate_gifts(band, (2, 3), 2, noise=1e-6, shifts=shifts)
    assert made.error_k(calibrate(made)).max() < 0.1
    unaligned = calibrate(made, align_views=False)
    assert np.nanstd(unaligned["spectrum"] / made.truth(unaligned["wavenumber"])) > 0.1


def test_an_imaginary_residue_is_flagged(calibrate):
    made = simulate_gifts(shape=(2, 3), scans=2, samples=1024, shifts={"scene": [0.2]})
    assert (calibrate(made, align_views=False)["quality"] & Quality.POOR_PHASE_FIT).all()


@pytest.mark.parametrize("scene_k", [260.0, 275.0, 286.0])
@pytest.mark.parametrize("noise", [1e-6, 1e-3])
def test_a_scene_like_a_blackbody_is_aligned_with_no_other_view(calibrate, scene_k, noise):
    settings = {"shape": (2, 3), "scans": 1, "samples": 1024, "scene_k": scene_k, "lines": 0}
    internal = dict.fromkeys(VIEWS[2:])
    aligned, shifted = (
        calibrate(
            simulate_gifts(**settings, noise=noise, shifts=shifts),
            (),
            internal,
            align_views=bool(shifts),
        )
        for shifts in ({}, {"scene": [2], "ambient": [-3]})
    )
    np.testing.assert_allclose(
        shifted["spectrum"].mean(0), aligned["spectrum"].mean(0), rtol=1e-3 + 3 * noise
    )


def test_nesr_and_variance_are_the_noise_that_was_put_in(calibrate):
    made = simulate_gifts(
        shape=(3, 4), scans=4, samples=1024, reference_scans=25, lines=0, noise=3e-4
    )
    result = calibrate(made)
    errors = result["spectrum"] - made.truth(result["wavenumber"])

    ratios = (result["nesr"] / made.nesr(result["wavenumber"])).mean(axis=0)
    np.testing.assert_allclose(ratios, 1, atol=0.05)
    assert np.mean(errors**2) / result["variance"].mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("method", ["moving_average", "least_squares"])
def test_smoothing_the_references_lessens_their_noise(calibrate, method):
    made = simulate_gifts(shape=(2, 2), scans=16, reference_scans=2, noise=3e-4)
    plain, smoothed = calibrate(made), calibrate(made, smoothing=method)
    errors = smoothed["spectrum"] - made.truth(smoothed["wavenumber"])
    assert made.error_k(smoothed).mean() < 0.7 * made.error_k(plain).mean()
    assert np.mean(errors**2) / smoothed["variance"].mean() == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("band", BANDS)
def test_a_line_is_at_one_wavenumber_in_the_corner_and_the_centre(calibrate, band):
    made = simulate_gifts(band, (5, 5), 1, lines=1, noise=0)
    angle_mrad = 1e3 * np.arccos(0.9977) / np.hypot(2, 2)
    result = calibrate(made, (), {"off_axis": None}, pixel_angle_mrad=angle_mrad)
    (true, _), sigma = made.lines[:, 0], result["wavenumber"]
    near = np.abs(sigma - true) < 10

    def centre(spectrum):
        def line(x, centre, depth, width, level):
            return depth * np.sinc((x - centre) / width) + level

        residue = (spectrum - blackbody(sigma, 275))[near]
        return curve_fit(line, sigma[near], residue, (true, residue.min(), sigma[1] - sigma[0], 0))[
            0
        ][0]

    corner, middle = centre(result["spectrum"][:, 0, 0]), centre(result["spectrum"][:, 2, 2])
    assert corner == pytest.approx(middle, rel=1e-6)
    assert corner == pytest.approx(true, rel=2e-6)


@pytest.mark.parametrize("band", BANDS)
@pytest.mark.parametrize(
    "parameters", [{"decimation": 4}, {"over_padding": 2000}, {"memory_limit": "40MB"}], ids=str
)
def test_the_quicker_and_leaner_ways_give_the_same(calibrate, band, parameters):
    made = quiet(band)
    expected = calibrate(made)["spectrum"]
    np.testing.assert_allclose(calibrate(made, **parameters)["spectrum"], expected, rtol=1e-3)


def test_positions_may_fall_and_need_not_state_zero(calibrate):
    made = quiet("short_wave")
    scene = {
        "signal": made.dataset["signal"][:, ::-1],
        "position": made.dataset["position"][::-1] + 0.3,
    }
    views = {name: made.calibration[name][:, ::-1] for name in VIEWS}
    result = calibrate(made, scene, views, max_opd=0.6)
    expected = calibrate(made, max_opd=0.6)["spectrum"]
    assert np.std(result["spectrum"] / expected) < 2e-3


def test_views_with_lasers_of_their_own_are_calibrated(calibrate):
    def record(kelvin, seed):
        time = np.arange(30_000)
        opd_cm = 4e-6 * (time - 15_000 + 40 * seed + 30 * np.sin(time / 200 + seed))
        sigma = np.arange(600.0, 1200, 2)
        light = np.exp(-(((sigma - 900) / 200) ** 8)) * (blackbody(sigma, kelvin) + 20j)
        table_cm = np.linspace(-0.07, 0.07, 7001)
        fringes = (np.exp(2j * np.pi * np.outer(table_cm, sigma)) @ light).real
        angle = 2 * np.pi * opd_cm / 1064e-7
        return CubicSpline(table_cm, fringes)(opd_cm), np.column_stack(
            (np.cos(angle), np.sin(angle))
        )

    (scene, laser), hot, ambient = record(280, 0), record(300, 1), record(260, 2)
    views = dict.fromkeys(quiet().calibration.arrays) | {"hot": hot[0], "ambient": ambient[0]}
    result = calibrate(
        quiet(),
        {"signal": scene, "laser": laser, "position": None},
        views | {"hot_laser": hot[1], "ambient_laser": ambient[1]},
        **{"hot_temperature": 300, "ambient_temperature": 260, "laser_wavelength_nm": 1064},
        band=(750, 1050),
    )
    np.testing.assert_allclose(result["spectrum"], blackbody(result["wavenumber"], 280), rtol=1e-3)


def test_the_band_is_found_and_silent_channels_are_blank(calibrate):
    made = quiet()
    found, wide = calibrate(made, (), {"band": None}), calibrate(made, band=(300, 1500))
    sigma = wide["wavenumber"]

    assert 630 < found["wavenumber"][0] < 685 < 1130 < found["wavenumber"][-1] < 1190
    assert np.isfinite(found["spectrum"]).all()
    assert np.isnan(wide["spectrum"][(sigma < 620) | (sigma > 1200)]).all()
    assert np.isfinite(wide["spectrum"][(sigma > 685) & (sigma < 1130)]).all()
    assert (wide["quality"] & Quality.NO_RESPONSE).all()


def test_the_inventory_finds_bad_pixels_and_its_sample_can_be_calibrated_alone(calibrate):
    made = simulate_gifts(shape=(6, 8), scans=1, samples=1024, lines=0, non_linearity=0, noise=1e-4)
    random = np.random.default_rng(0)

    def spoilt(view):
        view = view.copy()
        view[..., 0, 0] = 7
        view[..., 1, 1] *= 0.5
        view[..., 2, 2] += random.normal(0, 4, view.shape[:2])
        view[..., 3, 3] = random.normal(5000, 0.4, view.shape[:2])
        return view

    changes = (
        {"signal": spoilt(made.dataset["signal"])},
        {n: spoilt(made.calibration[n]) for n in VIEWS},
    )
    whole = calibrate(made, *changes, taps=4, sample_per_tap=3)
    sample = calibrate(made, *changes, taps=4, sample_per_tap=3, sample_only=True)
    quality, chosen = whole["quality"], whole["sampled"]

    assert quality[0, 0] & quality[3, 3] & Quality.DEAD
    assert (quality[1, 1], quality[2, 2] & Quality.NOISY) == (
        Quality.ODD_RESPONSIVITY,
        Quality.NOISY,
    )
    assert np.isnan(whole["spectrum"][:, [0, 3], [0, 3]]).all()
    swings = made.calibration["hot"][0].std(axis=0)[4:]
    np.testing.assert_allclose(
        whole["responsivity"][4:] / swings, (whole["responsivity"][4:] / swings).mean(), rtol=0.01
    )
    assert np.nanmedian(whole["noise"]) == pytest.approx(1e-4, rel=0.3)
    assert chosen.sum(axis=0).reshape(4, 2).sum(axis=1).tolist() == [3] * 4
    assert not quality[chosen].any()
    np.testing.assert_array_equal(sample["spectrum"][:, chosen], whole["spectrum"][:, chosen])
    assert np.isnan(sample["spectrum"][:, ~chosen]).all()


def test_the_references_calibrate_to_their_own_temperatures(calibrate):
    result = calibrate(quiet(), keep_references=True, keep_scans=True)
    sigma = result["wavenumber"]
    np.testing.assert_allclose(result["hot_radiance"][:, 1, 1], blackbody(sigma, 286), rtol=1e-5)
    np.testing.assert_allclose(
        result["ambient_radiance"][:, 1, 1], blackbody(sigma, 260), rtol=1e-5
    )
    np.testing.assert_allclose(result["scan_spectrum"].mean(axis=0), result["spectrum"], rtol=1e-5)
    assert (result["gain"] > 0).all()
    assert (np.abs(result["offset"][:, 1, 1]) < 0.31 * blackbody(sigma, 265)).all()


def test_a_missing_sample_costs_one_scan_at_most(calibrate):
    made = quiet()
    signal, hot = made.dataset["signal"].copy(), made.calibration["hot"].copy()
    signal[0, 500:520, 0, 0] = hot[1, 2040:2060, 1, 1] = np.nan
    result = calibrate(made, {"signal": signal}, {"hot": hot})
    assert made.error_k(result).max() < 0.1
    assert result["quality"][0, 0] & result["quality"][1, 1] & Quality.SCANS_LEFT_OUT


@pytest.mark.parametrize(
    ("tables", "parameters", "error", "cause"),
    [
        ({}, {"calibration": None}, BadParameterError, "needs calibration=FILE"),
        ({"ambient": None}, {}, BadDataError, "has no 'ambient' view"),
        ({"extended_hot": None}, {}, BadDataError, "has no 'extended_hot' view"),
        ({"hot": np.ones((2, 4096, 5, 3))}, {}, BadDataError, r"'hot'.*shape \(2, 4096, 5, 3\)"),
        ({"hot": np.ones((4000, 3, 5))}, {}, BadDataError, r"but the signal \(2, 4096, 3, 5\)"),
        ({"hot": np.ones((4096, 3, 5))}, {}, BadDataError, "flat in every pixel"),
        ({"off_axis": np.ones((5, 3))}, {}, BadDataError, "'off_axis'.*shape"),
        ({"stim_on": None}, {}, BadDataError, "no 'stim_on'"),
        ({"hot_temperature": None}, {}, BadParameterError, "hot_temperature is needed"),
        ({}, {"hot_temperature": 260}, BadParameterError, "equal temperatures"),
        ({}, {"hot_temperature": 250}, BadParameterError, "must be the warmer"),
        ({}, {"hot_temperature": 60, "ambient_temperature": 20}, BadParameterError, "Celsius"),
        ({}, {"ambient_temperature": -13}, BadParameterError, "Celsius"),
        ({}, {"band": (1400, 1700)}, BadParameterError, "folds onto itself"),
        ({}, {"band": (100, 300)}, BadDataError, "no pixel responds"),
        ({}, {"decimation": 9}, BadParameterError, "it allows 6"),
        ({}, {"smoothing": "moving_average", "smoothing_channels": 4}, BadParameterError, "odd"),
    ],
)
def test_mistakes_are_named(calibrate, tables, parameters, error, cause):
    with pytest.raises(error, match=cause):
        calibrate(quiet(), (), tables, **parameters)


def test_the_same_view_twice_and_a_shifted_level_are_named(calibrate):
    made = quiet()
    with pytest.raises(BadDataError, match="do not differ"):
        calibrate(made, (), {"ambient": made.calibration["hot"]})
    with pytest.raises(BadDataError, match="outside the stim readings"):
        calibrate(made, (), {"hot": made.calibration["hot"] - 40_000})


def test_the_calibration_stays_warm_until_its_file_changes(client, folder):
    cold, warm = quiet(scene_k=220.0), quiet(scene_k=320.0)
    drengine.write(cold.calibration, folder / "views.npz")
    settings = {"recipe": "gifts", "calibration": folder / "views.npz"}

    def reduce(made):
        job = client.submit(made.dataset, **settings)
        return drengine.read(client.wait(job)), client.status(job)["cache"]["misses"]

    assert reduce(cold)[1] > 0
    result, misses = reduce(warm)
    assert misses == 0
    assert warm.error_k(result).max() < 0.1
    hotter = {**cold.calibration.arrays, "extended_hot_temperature": np.array(301.0)}
    drengine.write(drengine.Dataset(hotter), folder / "views.npz")
    assert warm.error_k(reduce(warm)[0]).min() > 1


def test_from_simulate_to_plot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command in (
        "simulate scene --scene gifts_short_wave --rows 3 --columns 4 --samples 1024",
        "reduce scene radiance.fits recipe=gifts calibration=scene_calibration.npz",
        "inspect radiance.fits",
        "plot radiance.fits radiance.svg",
    ):
        run = CliRunner().invoke(app, command.split())
        assert run.exit_code == 0, run.output
    picture = (tmp_path / "radiance.svg").read_text()
    assert all(title in picture for title in ("Responsivity", "Noise", "Inventory"))
    assert "No interferogram" not in picture


def test_noise_samples_says_how_much_of_the_tail_shows_the_noise(calibrate):
    made = quiet()
    hot = made.calibration["hot"].copy()
    hot[0, -200:-100:2, 1, 2] += 0.01 * np.ptp(hot[0, :, 1, 2])
    usual, short = (
        calibrate(made, (), {"hot": hot}, **one) for one in ({}, {"noise_samples": 100})
    )
    assert usual["noise"][1, 2] > 10 * short["noise"][1, 2]
    assert usual["quality"][1, 2] & ~short["quality"][1, 2] & Quality.NOISY
    with pytest.raises(BadParameterError, match="to stay off the burst"):
        calibrate(made, noise_samples=3000)
