"""From raw files to calibrated sky cubes."""

import json
import shutil
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import EarthLocation, SkyCoord, SpectralCoord
from astropy.io import fits
from astropy.time import Time
from astropy.utils import iers
from astropy.wcs import WCS
from scipy.optimize import curve_fit

import drengine
from drengine.batch import reduce_files
from drengine.cli.night import write_night
from drengine.model.focal_plane import focal_plane_arcsec
from drengine.model.header import Header, card, with_cards
from drengine.simulate import SkySource, simulate_sky
from drengine.steps.sky.directions import ARCSEC, unit_vectors
from drengine.steps.sky.horizon import Site, looking_along

TARGET = SkyCoord(83.81, -5.37, unit="deg")
MIDDLE = {"rows": range(12, 34), "columns": range(5, 27)}
PLANET = SkySource(300, 1.0, -0.5, index=2)


def place_of(source):
    return TARGET.spherical_offsets_by(
        source.east_arcsec * u.arcsec, source.north_arcsec * u.arcsec
    )


def measure(path, place, band, reach_arcsec=18):
    """A Gaussian's miss in arcsec, its peak and its width, in the mean over the band."""
    with fits.open(path) as hdus:
        wcs, cube = WCS(hdus[0].header), hdus[0].data
        wavenumber = wcs.spectral.pixel_to_world(np.arange(len(cube))).to_value(
            "1/cm", u.spectral()
        )
        image = cube[(wavenumber > band[0]) & (wavenumber < band[1])].mean(axis=0)
    places = wcs.celestial.pixel_to_world(*np.indices(image.shape)[::-1])
    offsets = np.array([one.arcsec for one in place.spherical_offsets_to(places)])
    used = (np.hypot(*offsets) < reach_arcsec) & np.isfinite(image)

    def gaussian(at, east, north, peak, width):
        return peak * np.exp2(-4 * ((at[0] - east) ** 2 + (at[1] - north) ** 2) / width**2)

    start = 0, 0, image[used][np.abs(image[used]).argmax()], 0.7 * reach_arcsec
    east, north, peak, width = curve_fit(gaussian, offsets[:, used], image[used], start)[0]
    return np.hypot(east, north), peak, abs(width)


def calibrate(folder, filter_name="850", name="gain.fits", **options):
    planet = simulate_sky([PLANET], filter_name, scans=2, tau225=0.04, **MIDDLE, **options)
    (table := folder / "planet.csv").write_text(planet.flux_table())
    gain = drengine.reduce(planet.files, product="flux_calibration", calibrator_flux=table)
    assert gain.warnings == ()
    return drengine.write(gain, folder / name)


@pytest.fixture(scope="module")
def gain(tmp_path_factory):
    return calibrate(tmp_path_factory.mktemp("gain"))


@pytest.fixture(scope="module")
def field():
    sources = [SkySource(60, lines=((11.6, 0.1, 40),)), SkySource(30, -25, 15)]
    return simulate_sky(sources, number=3, tau225=0.09, **MIDDLE)


def with_keywords(files, **values):
    cards = {name: card(name, value) for name, value in values.items()}
    return [replace(one, header=with_cards(one.header, cards)) for one in files]


def test_positions_are_those_of_the_instruments_own_software(data):
    oracle = json.loads((data / "scuba2" / "sky-oracle.json").read_text())
    columns, rows = np.array(oracle["bolometers_column_row"], float).T
    misses = []
    for case in oracle["cases"]:
        state, expected = oracle["states"][case["state"]], np.array(case["rows"])
        port = {"tracking": "own", "image": "other"}.get(case["port"], "none")
        places = focal_plane_arcsec(case["subarray"], columns, rows, port) + state["instap_arcsec"]
        np.testing.assert_allclose(places, expected[:, :2], atol=1e-3)
        site = Site(
            np.array(oracle["site"]["obsgeo_m"]), state["tcs_tai_mjd"], state["dut1_s"], None
        )
        pointing = np.array(
            [[state[f"tcs_{one}"]] for one in ("tai_mjd", "az_ac1_rad", "az_ac2_rad")]
        )
        secondary = np.add([state["smu_az_jig_arcsec"]], state["smu_az_chop_arcsec"])
        [found] = looking_along(site.focal_planes(*pointing, secondary), places)
        misses.append(np.linalg.norm(found - unit_vectors(*expected[:, 4:].T), axis=1) / ARCSEC)
    assert len(misses) == 72
    assert np.max(misses) < 0.05, np.max(misses)


def test_the_telescopes_files_give_their_sources_in_janskys(telescope_data, tmp_path):
    folder = telescope_data / "sky"
    gain = drengine.reduce(
        sorted(folder.glob("s8?*_00010_*.sdf")),
        product="flux_calibration",
        calibrator_flux=folder / "calibrator.csv",
    )
    cube = drengine.reduce(
        sorted(folder.glob("s8?*_00014_*.sdf")),
        projection="beam",
        flux_calibration=drengine.write(gain, tmp_path / "gain.fits"),
    )
    path, wavenumber = drengine.write(cube, tmp_path / "cube.fits"), cube["wavenumber"]
    assert (gain.warnings, cube.warnings) == ((), ())
    inner = wavenumber[(wavenumber > 11.4) & (wavenumber < 12.2)]
    places = WCS(fits.getheader(path)).celestial.pixel_to_world(
        *np.indices(cube["quality"].shape)[::-1]
    )
    is_blank = np.ones(places.shape, bool)
    for source in json.loads((folder / "truth.json").read_text())["sources"]:
        place = SkyCoord(*source.get("appears_at", source["icrs"]), unit="deg")
        jy = (
            source["jy"] * (inner / 11.8) ** source["index"] * (-1 if "appears_at" in source else 1)
        )
        for centre, sigma, height in source.get("lines", ()):
            jy += height * np.exp(-0.5 * ((inner - centre) / sigma) ** 2)
            pixel = np.unravel_index(place.separation(places).argmin(), places.shape)
            [line] = drengine.fit_lines(cube, [11.5], pixel, shape="sinc_gauss")
            assert line.centre == pytest.approx(centre, abs=0.002)
        miss, peak, _ = measure(path, place, (11.4, 12.2))
        assert (miss < 0.3, peak) == (True, pytest.approx(jy.mean(), rel=0.03))
        is_blank &= place.separation(places).arcsec > 28
    ratios = (cube["spectrum"] / np.sqrt(cube["variance"]))[:, is_blank]
    assert np.sqrt(np.nanmean(ratios**2)) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("filter_name", "options"),
    [
        ("450", {"scans": 2, "tau225": 0.04, "noise_jy": 0.3}),
        ("850", {"port": 2, "polarity": -1}),
        ("850", {"scans": 1, "offsets_arcsec": [(0, 0), (3, 3), (25, -10), (-20, 0)]}),
        ("850", {"drift_arcsec_per_s": 0.5}),
        ("850", {"start": datetime(2014, 1, 1, 9, 20), "scans": 12}),
    ],
    ids=["450", "other port", "microsteps", "moving", "turning"],
)
@pytest.mark.long
def test_point_sources_keep_their_place_and_flux(tmp_path, filter_name, options):
    sources = [SkySource(60, 1.3, -0.7), SkySource(-40, -24, 19), SkySource(30, 30, 0.5)]
    scene = simulate_sky(sources, filter_name, number=3, **{"noise_jy": 1, **MIDDLE, **options})
    gain = calibrate(tmp_path, filter_name, polarity=options.get("polarity", 1))
    cube = drengine.reduce(scene.files, projection="beam", flux_calibration=gain)
    path, beam = drengine.write(cube, tmp_path / "cube.fits"), cube["beam"][0]
    assert cube.warnings == ()
    for source in sources:
        place = place_of(source)
        if "drift_arcsec_per_s" in options:
            centre = SkyCoord(*cube["sky_grid"][:2], unit="deg")
            place = centre.spherical_offsets_by(*TARGET.spherical_offsets_to(place))
        miss, peak, width = measure(path, place, np.add(scene.band, (0.15, -0.15)), 1.2 * beam)
        assert (miss < 0.3, peak) == (True, pytest.approx(source.jy, rel=0.03))
        assert width == pytest.approx(14 if filter_name == "850" else 8, rel=0.03)


def test_extended_emission_keeps_its_brightness(gain, tmp_path):
    cloud = SkySource(600, 3, 4, width_arcsec=50)
    cube = drengine.reduce(
        simulate_sky([cloud], number=2, **MIDDLE).files, projection="beam", flux_calibration=gain
    )
    path = drengine.write(cube, tmp_path / "cube.fits")
    miss, peak, width = measure(path, place_of(cloud), (11.4, 12.2), 50)
    assert (peak, width) == pytest.approx((600 / (1 + (50 / 14) ** 2), np.hypot(50, 14)), rel=0.01)
    assert miss < 0.3


@pytest.mark.parametrize(
    "options", [{"apodization": "hann", "zero_fill": 2}, {"max_opd": 3}, {"scale": "density"}]
)
def test_a_flat_spectrum_is_flat_under_any_line_shape(gain, field, options):
    cube = drengine.reduce(field.files, projection="beam", flux_calibration=gain, **options)
    x, y = cube["sky_grid"][2:4].astype(int) + np.array([6, 4])
    spectrum, sigma = cube["spectrum"][:, y, x], np.sqrt(cube["variance"][:, y, x])
    assert np.abs((spectrum - 29.2) / np.hypot(sigma, 0.3)).max() < 4


def test_observations_of_different_months_share_one_frequency_axis(gain):
    scenes, centres = [], []
    for start in datetime(2014, 3, 1, 6), datetime(2014, 9, 20, 15):
        site = EarthLocation.from_geocentric(-5464588.18, -2492998.05, 2150657.49, "m")
        with iers.conf.set_temp("iers_degraded_accuracy", "ignore"):
            observer = site.get_itrs(Time(start, scale="tai"))
            far = SkyCoord(
                TARGET.ra,
                TARGET.dec,
                1e6 * u.pc,
                radial_velocity=0 * u.km / u.s,
                pm_ra_cosdec=0 * u.mas / u.yr,
                pm_dec=0 * u.mas / u.yr,
            )
            seen = SpectralCoord(11.8 / u.cm, observer=observer, target=far)
            factor = seen.with_observer_stationary_relative_to("lsrk").value / 11.8
        source = SkySource(20, lines=((11.8 / factor, 0.002, 4e4),))
        options = {"start": start, "number": start.month, "travel_mm": 35 + start.month / 3}
        scenes.append(simulate_sky([source], scans=2, **MIDDLE, **options).files)
    for files in *scenes, scenes[0] + scenes[1]:
        cube = drengine.reduce(
            files, projection="beam", flux_calibration=gain, velocity_frame="lsrk"
        )
        pixel = tuple(cube["sky_grid"][3:1:-1].astype(int))
        centres += [one.centre for one in drengine.fit_lines(cube, [11.8], pixel)]
    assert centres == pytest.approx([11.8] * 3, rel=3 / 3e5)
    assert Header(cube.header).text("SPECSYS") == "LSRK"


def test_both_subarrays_give_spectra_with_their_own_calibration_files(field, gain, tmp_path):
    for subarray, value in ("s8c", 0.5), ("s8d", 0.25):
        np.savez(tmp_path / f"{subarray}.npz", position=[11, 13], signal=[value] * 2)
    plain = drengine.reduce(field.files)
    both = drengine.reduce(
        field.files, filter_profile=tmp_path / "{subarray}.npz", memory_limit="40MB"
    )
    assert both["subarray"].tolist() == ["s8c", "s8d"]
    assert both["ra"].shape == both["spectrum"].shape[1:] == (2, 22, 22)
    channel = np.searchsorted(plain["wavenumber"], 12)
    np.testing.assert_allclose(
        np.asarray(both["spectrum"])[channel],
        plain["spectrum"][channel] * [[[2]], [[4]]],
        rtol=1e-5,
    )
    away = np.linalg.norm(
        unit_vectors(plain["ra"], plain["dec"]) - unit_vectors(83.81, -5.37), axis=-1
    )
    is_near = away < 5 * ARCSEC
    signs = [np.sign(np.nanmean(plain["spectrum"][channel, n][is_near[n]])) for n in (0, 1)]
    assert signs == [-1, 1]
    in_jy = drengine.reduce(field.files, flux_calibration=gain)
    beam = np.exp2(-4 * (away / ARCSEC / 14) ** 2)
    channel = np.searchsorted(in_jy["wavenumber"], 12)
    assert np.nanmean((in_jy["spectrum"][channel] / beam.clip(0.1))[is_near]) == pytest.approx(
        60, rel=0.06
    )
    assert in_jy.units["spectrum"] == "Jy/beam"


@pytest.mark.parametrize("projection", ["naive", "convolution", "beam"])
def test_a_map_with_no_calibrator_claims_no_flux_scale(field, projection):
    assumed = drengine.reduce(field.files, projection=projection)
    stated = drengine.reduce(field.files, projection=projection, polarity=-1)
    assert (assumed.units["spectrum"], stated.warnings) == ("pW", ())
    assert "polarity is assumed" in assumed.warnings[0]
    np.testing.assert_array_equal(stated["spectrum"], -assumed["spectrum"])
    assert Header(stated.header).text("POLARITY") == "negative negative"


def test_a_transmission_curve_is_applied_at_each_scans_airmass(tmp_path):
    scene = simulate_sky([PLANET], start=datetime(2014, 1, 1, 4, 30), tau225=0.15, **MIDDLE)
    zenith = np.exp(-3.71 * (0.15 - 0.04 + 0.202 * 0.15**0.5))
    np.savez(tmp_path / "sky.npz", position=[10, 14], signal=[zenith] * 2)
    results = [
        drengine.reduce(scene.files[:4], extinction=True, keep_scans=True, **options)
        for options in ({}, {"transmission": tmp_path / "sky.npz"})
    ]
    rows = (results[0]["wavenumber"] > 11.4) & (results[0]["wavenumber"] < 12.2)
    np.testing.assert_allclose(*(one["scan_spectrum"][:, rows] for one in results), rtol=1e-4)


@pytest.mark.parametrize("extension", ["sdf", "fits"])
def test_a_zpd_map_is_smooth_and_is_read_back(tmp_path, extension):
    scene = simulate_sky([SkySource(3e5, width_arcsec=250)], travel_mm=20, **MIDDLE)
    result = drengine.reduce(scene.files, product="zpd_map")
    lag_mm = 4.2 * 0.0063
    np.testing.assert_allclose(result["zpd_forward"] - lag_mm, [scene.zpd_mm] * 2, atol=3e-3)
    np.testing.assert_allclose(result["zpd_backward"] + lag_mm, [scene.zpd_mm] * 2, atol=3e-3)
    path = drengine.write(result, tmp_path / f"zpd.{extension}")
    blank = drengine.reduce(simulate_sky([], **MIDDLE).files[:4], zpd_map=path)
    assert np.nanmax(np.abs(blank["zpd_forward"] - result["zpd_forward"][1])) < 1e-3


def test_spectral_cube_opens_a_cube_with_its_beam(gain, field, tmp_path):
    from spectral_cube import SpectralCube

    result = drengine.reduce(field.files, projection="beam", flux_calibration=gain)
    cube = SpectralCube.read(drengine.write(result, tmp_path / "cube.fits"), hdu=0)
    assert cube.unit == u.Jy / u.beam
    assert cube.beam.major.to_value("arcsec") == pytest.approx(14, rel=0.01)
    moment = cube.moment0()
    peak = moment.wcs.pixel_to_world(
        *np.unravel_index(np.nanargmax(moment.value), moment.shape)[::-1]
    )
    assert peak.separation(TARGET).arcsec < 0.1


def test_an_ndf_cube_has_the_same_place_and_frequencies(gain, field, tmp_path):
    from starlink import Ast

    options = {"flux_calibration": gain, "velocity_frame": "barycentric"}
    result = drengine.reduce(field.files, projection="beam", **options)
    stored = drengine.read(drengine.write(result, tmp_path / "cube.sdf")).remainder.components[
        "WCS"
    ]
    text = "".join(
        one.decode().ljust(32).replace(" ", "\n", one[:1] != b"+").removeprefix("+")
        for one in stored.components["DATA"]
    )
    frames = Ast.Channel([line.rstrip() for line in text.split("\n")[1:]]).read()
    ra, dec, ghz = frames.tran([[3], [7], [2]])[:, 0]
    place, frequency = WCS(
        fits.getheader(drengine.write(result, tmp_path / "cube.fits"))
    ).pixel_to_world(2, 6, 1)
    assert place.separation(SkyCoord(ra, dec, unit="rad")).arcsec < 1e-4
    assert ghz == pytest.approx(frequency.to_value("GHz"), rel=1e-10)
    assert [frames.get(one) for one in ("System(1)", "StdOfRest(3)")] == ["ICRS", "Barycentric"]


def test_bad_input_is_named(gain, field, tmp_path):
    short = simulate_sky([], "450", scans=2, rows=range(18, 26), columns=range(12, 20)).files
    blank = simulate_sky([], scans=2, **MIDDLE).files
    no_opacity = with_keywords(
        field.files, **dict.fromkeys(("WVMTAUST", "WVMTAUEN", "TAU225ST", "TAU225EN"), "")
    )
    no_state = [replace(one, extensions={}) for one in field.files[2:3]]
    (tmp_path / "other.csv").write_text("Frequency (GHz),Flux (Jy)\n600,5\n700,6\n")
    spectra = drengine.write(drengine.reduce(field.files[:4]), tmp_path / "spectra.npz")
    calibrator = {"product": "flux_calibration", "calibrator_flux": 100}
    for files, options, cause in (
        (field.files + short, {"projection": "beam"}, "mix wavebands"),
        (short, {"flux_calibration": gain}, "for the 850 um waveband"),
        (blank, calibrator, "no source in the calibrator"),
        (field.files, calibrator | {"calibrator_flux": tmp_path / "other.csv"}, "whole waveband"),
        (field.files, {"product": "flux_calibration"}, "go together"),
        (no_opacity, {"flux_calibration": gain}, "opacity is missing"),
        (no_state, {"projection": "beam"}, "no telescope state"),
        (field.files, {"flux_calibration": spectra}, "not an output of product=flux_calibration"),
        (field.files, {"flux_calibration": gain, "flat_field": "none"}, "needs pW"),
        (field.files + blank, {}, "not of one observation"),
        (blank, {"product": "zpd_map"}, "needs a burst"),
    ):
        with pytest.raises(drengine.DrengineError, match=cause):
            drengine.reduce(files, **options)
    assert "ra" not in drengine.reduce(no_state)
    assert "arcsec out" in drengine.reduce(with_keywords(field.files[:4], DUT1=1e-5)).warnings[0]


@pytest.mark.long
def test_a_batch_makes_one_product_of_each_observation(gain, field, tmp_path):
    other = simulate_sky([PLANET], scans=2, **MIDDLE)
    write_night([other, field], tmp_path / "night")
    for subarray in "s8c", "s8d":
        np.savez(tmp_path / f"{subarray}.npz", position=[11, 13], signal=[1, 1])
    for_cubes = {"projection": "beam", "flux_calibration": gain, "memory_limit": "60MB"}
    for name, parameters in (
        ("cubes", for_cubes),
        ("plain", {"transmission": tmp_path / "{subarray}.npz"}),
    ):
        for verdict in "reduced", "up to date":
            outcomes = reduce_files(tmp_path / "night", tmp_path / name, parameters, format="fits")
            assert [(one.output.name, one.verdict) for one in outcomes] == [
                (f"s20140101_0000{number}_850.fits", verdict) for number in (1, 3)
            ]
    direct = drengine.reduce(field.files, projection="beam", flux_calibration=gain)
    in_batch = drengine.read(tmp_path / "cubes" / "s20140101_00003_850.fits")
    np.testing.assert_array_equal(in_batch["spectrum"], direct["spectrum"])


def test_the_telescopes_files_through_a_daemon(telescope_data, client, folder):
    for path in (telescope_data / "sky").iterdir():
        shutil.copy(path, folder)
    options = {"product": "flux_calibration", "calibrator_flux": str(folder / "calibrator.csv")}
    gain = client.reduce(sorted(folder.glob("s8?*_00010_*")), folder / "gain.sdf", **options)
    for subarray in "s8c", "s8d":
        shutil.copy(gain, folder / f"gain_{subarray}.sdf")
    sources, named = sorted(folder.glob("s8?*_00014_*")), str(folder / "gain_{subarray}.sdf")
    cube = client.reduce(sources, folder / "cube.sdf", projection="beam", flux_calibration=named)
    direct = drengine.reduce(sources, projection="beam", flux_calibration=gain)
    np.testing.assert_array_equal(drengine.read(cube)["spectrum"], direct["spectrum"])


def test_a_planets_disc_is_allowed_for_or_else_noticed(tmp_path, field):
    planet = simulate_sky([SkySource(300, width_arcsec=7)], scans=2, **MIDDLE).files
    options = {"product": "flux_calibration", "calibrator_flux": 300}
    assert "calibrator_arcsec" in drengine.reduce(planet, **options).warnings[0]
    for size in {"calibrator_arcsec": 7 / np.sqrt(np.log(2) / 2)}, {"beam_arcsec": 14}:
        gain = drengine.write(drengine.reduce(planet, **options, **size), tmp_path / "gain.npz")
        cube = drengine.reduce(field.files, projection="beam", flux_calibration=gain)
        found = measure(drengine.write(cube, tmp_path / "cube.fits"), TARGET, (11.95, 12.3))
        assert (found[1], cube["beam"][0]) == pytest.approx((60, 14), rel=0.03)


def test_what_would_spoil_the_flux_or_sign_is_said(tmp_path, gain, field):
    faint = simulate_sky([SkySource(30)], number=4, **MIDDLE).files
    coarse = calibrate(tmp_path, travel_mm=10)
    for files, options, words in (
        (with_keywords(faint, FTS_CNTR=228.1), {}, "too faint to show its own sign"),
        (field.files, {"flux_calibration": coarse}, "false ripples"),
        (field.files, {"heater_efficiency": 0.6}, "heater_efficiency is unset for the calibrator"),
        (field.files, {"sign": "positive"}, "sign=positive"),
        (with_keywords(field.files, WVMTAUST=0.03, WVMTAUEN=0.03), {}, "by TAU225ST"),
    ):
        result = drengine.reduce(files[: len(files) // 2], **{"flux_calibration": gain, **options})
        assert any(words in one for one in result.warnings), words


def test_each_files_own_opacity_counts(field):
    files = field.files[:4]
    cloudy = [
        *files[:2],
        *with_keywords(files[2:3], WVMTAUEN=0.11),
        *with_keywords(files[3:], WVMTAUST=0.11),
    ]
    clear, found = (
        drengine.reduce(one, extinction=True, weights="equal") for one in (files, cloudy)
    )
    assert np.nanmax(found["spectrum"][170:180]) > 1.04 * np.nanmax(clear["spectrum"][170:180])
