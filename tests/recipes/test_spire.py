import itertools
from functools import cache

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from scipy.signal import lfilter
from spectral_cube import SpectralCube
from typer.testing import CliRunner

import drengine
from drengine import BadDataError, BadParameterError, Parameters, Quality
from drengine.cli import app
from drengine.recipes.calibration_files import CalibrationFiles
from drengine.recipes.context import Context
from drengine.recipes.registry import open_runner
from drengine.simulate import simulate_spire, spire

GHZ = 29.9792458
BASIC = ("opd_factor", "zpd", "time_constant")


@cache
def made(mode="high", shape=(1, 1), scans=6, **options):
    return simulate_spire(mode, shape, scans, **options)


@pytest.fixture
def reduce(tmp_path):
    """Changes go to the input's arrays and the calibration's. None removes one."""
    numbers = itertools.count()

    def with_changes(simulation, given=(), tables=(), only=None, **parameters):
        arrays, known = (
            {k: v for k, v in {**dataset.arrays, **dict(changes)}.items() if v is not None}
            for dataset, changes in ((simulation.dataset, given), (simulation.calibration, tables))
        )
        np.savez(path := tmp_path / f"{next(numbers)}.npz", **{k: known[k] for k in only or known})
        return drengine.reduce(arrays, recipe="spire", calibration=path, **parameters)

    return with_changes


def volts_error(simulation, result):
    """Each detector's worst error, as a fraction of its peak."""
    ghz = GHZ * result["wavenumber"]
    near = (ghz > 400) & (ghz < 1600)
    truth = simulation.volts(ghz[near], GHZ * result["resolution"][0])
    return np.abs(result["spectrum"][near] - truth).max(axis=0) / truth.max(axis=0)


@pytest.mark.parametrize(
    ("mode", "reach_cm", "spacing_ghz", "resolution_ghz"),
    [("high", 12.56, 0.2998, 1.198), ("low", 0.6, 7.495, 24.98)],
)
def test_sampling_and_resolution_are_the_papers(
    reduce, mode, reach_cm, spacing_ghz, resolution_ghz
):
    result = reduce(made(mode), only=BASIC, max_opd=reach_cm)
    ghz = GHZ * result["wavenumber"]
    assert ghz[-1] == pytest.approx(5995.85, abs=0.005)
    assert ghz[1] == pytest.approx(spacing_ghz, rel=1e-4)
    np.testing.assert_allclose(GHZ * result["resolution"], resolution_ghz, rtol=5e-3)
    assert result.units["spectrum"] == "V GHz-1"


def test_scale_zpd_and_time_constant_alone_give_each_detectors_spectrum(reduce):
    simulation = made(shape=(2, 2), scans=8)
    result = reduce(simulation, only=BASIC, radial_velocity=0)
    assert volts_error(simulation, result).max() < 5e-3
    assert (result["quality"] == Quality.TRUNCATED | Quality.DEGLITCHED).all()
    assert "telescope emission: skipped" in map(str, result.provenance.steps)


@pytest.mark.parametrize("source", ["extended", "point"])
def test_fluxes_are_within_one_per_cent_and_lines_within_5_km_s(reduce, source):
    simulation = made(scans=12, noise=2e-5)
    result = reduce(simulation, source=source)
    for centre in spire.LINES_GHZ:
        detector = int(centre > 1000)
        jansky = 2.66e15 * (35, 18.5)[detector] ** 2 if source == "point" else 1
        [line] = drengine.fit_lines(result, [centre + 0.3], (detector,), degree=2, ghz=True)
        assert line.continuum == pytest.approx(jansky * spire.continuum(centre), rel=0.01, abs=0)
        assert abs(line.area / (jansky * spire.LINE_AREA) - 1) < 0.01
        assert 3e5 * abs(line.centre / centre - 1) < 5
    assert result.units["spectrum"] == ("Jy" if source == "point" else "W m-2 Hz-1 sr-1")


@pytest.mark.parametrize(
    "without",
    [
        ("k1", "k2", "k3", "v0"),
        ("instrument_rsrf",),
        ("emissivity",),
        ("emissivity_correction",),
        ("feedhorn_efficiency",),
    ],
    ids=lambda names: names[0],
)
def test_without_each_correction_the_sky_is_worse(reduce, without):
    simulation = made(noise=2e-5, non_linearity=0.05)

    def error(result):
        truth = simulation.sky(GHZ * result["wavenumber"], GHZ * result["resolution"][0])
        return np.nanmean(np.abs(result["spectrum"].T - truth)) / truth.mean()

    assert error(reduce(simulation, (), dict.fromkeys(without))) > 2 * error(reduce(simulation))


def test_clipping_out_to_the_fourth_lobe_is_corrected(reduce):
    simulation = made(glitch_share=0, clipping=2, non_linearity=0)
    signal, middle = simulation.dataset["signal"], simulation.calibration["v0"]
    levels = []
    for swing in (signal - middle).T:
        burst = swing[:500].argmax()
        tops = [n for n in range(burst, burst + 60) if swing[n - 1] < swing[n] >= swing[n + 1]]
        levels.append(0.9 * swing[tops[2]])  # Lobes alternate in sign, so this is the fourth.
    clipped = {"signal": signal.clip(max=middle + levels)}
    repaired, left = (
        reduce(simulation, clipped, only=BASIC, radial_velocity=0, repair_clipping=on)
        for on in (True, False)
    )

    assert (repaired["quality"] & Quality.TRUNCATED).all()
    assert volts_error(simulation, repaired).max() < 0.03 < volts_error(simulation, left).min()


def test_clipping_beyond_repair_cuts_scans_short_or_leaves_them_out(reduce):
    simulation = made(shape=(2, 2), scans=8)
    signal, high = simulation.dataset["signal"].copy(), simulation.calibration["clip_high"]
    opd_cm = 4 * (
        np.interp(*(simulation.dataset[n] for n in ("time", "position_time", "position"))) - 0.82
    )
    signal[opd_cm > 10, 0], signal[:400, 1], signal[np.abs(opd_cm) < 0.1, 2] = high[:3]
    result = reduce(simulation, {"signal": signal})

    assert (result["quality"][:3] & Quality.TRUNCATED_UNCORRECTED).all()
    np.testing.assert_allclose(
        result["resolution"][[0, 1, 3]], 1 / (2 * np.array([10, 12.55, 12.55])), rtol=0.01
    )
    assert result["scan_count"].tolist() == [8, 7, 0, 8]
    assert result["quality"][2] & Quality.DEAD
    assert np.isnan(result["spectrum"][:, 2]).all()


def interferograms(simulation, detector):
    parameters = Parameters.parse(
        {"recipe": "spire", "phase": "none", "keep": "deglitch across scans"}
    )
    files = CalibrationFiles.holding({"calibration": simulation.calibration})
    runner = open_runner(simulation.dataset, files, parameters, Context())
    values = runner.reduce()["deglitch_across_scans"][..., detector]
    return runner.run.times_s(detector), values


def left_of_glitches_sigma(seed):
    struck, clean = made(scans=8, seed=seed), made(scans=8, glitch_share=0, seed=seed)
    for detector in range(2):
        (times_s, found), (_, expected) = (interferograms(one, detector) for one in (struck, clean))
        order = np.argsort(times_s.ravel())
        times_s, errors = times_s.ravel()[order], np.abs(found - expected).ravel()[order]
        hits = np.abs(lfilter([1, -0.2], [1], struck.glitches[:, detector])) > 10 * struck.noise_v
        for time_s in struck.dataset["time"][hits]:
            near = errors[slice(*np.searchsorted(times_s, (time_s - 0.07, time_s + 0.04)))]
            if len(near):
                yield near.max() / struck.noise_v


def test_glitches_above_ten_sigma_are_removed():
    left = np.array([sigma for seed in range(5) for sigma in left_of_glitches_sigma(seed)])
    assert len(left) > 4000
    assert np.mean(left < 6) >= 0.99


@pytest.mark.parametrize("noise", [1e-5, 1e-3])
def test_deglitching_leaves_clean_data_alone(reduce, noise):
    simulation = made(glitch_share=0, noise=noise)
    on, off = (reduce(simulation, only=BASIC, deglitch=flag)["spectrum"] for flag in (3, 0))
    np.testing.assert_array_equal(on, off)


def test_the_variance_is_the_scatter_with_and_without_apodization(reduce):
    simulation = made(scans=8, noise=2e-3, glitch_share=0)
    result = reduce(simulation, keep_scans=True)
    truth = simulation.sky(GHZ * result["wavenumber"], GHZ * result["resolution"][0])
    assert np.nanmean((result["spectrum"].T - truth) ** 2) / np.nanmean(
        result["variance"]
    ) == pytest.approx(1, abs=0.15)
    assert np.nanmean(result["apodized_variance"]) / np.nanmean(
        result["variance"]
    ) == pytest.approx(3 / 8, abs=0.04)
    np.testing.assert_allclose(
        result["scan_spectrum"].mean(axis=0), result["spectrum"], rtol=1e-3, atol=1e-23
    )


@pytest.mark.parametrize("mode", ["high", "low"])
def test_the_apodized_spectrum_is_the_sky_under_a_hann_window(reduce, mode):
    simulation = made(mode, scans=12, noise=1e-5)
    result = reduce(simulation)
    ghz, resolution_ghz = GHZ * result["wavenumber"], GHZ * result["resolution"][0]
    shifted = [simulation.sky(ghz + n * resolution_ghz, resolution_ghz) for n in (-1, 0, 1)]
    ratios = result["apodized"].T / np.average(shifted, axis=0, weights=[1, 2, 1])
    assert np.nanmedian(np.abs(ratios - 1), axis=1).max() < 0.005
    assert np.nanmax(np.abs(ratios - 1)) < 0.05


def test_the_low_resolution_correction_is_for_point_sources_in_slw(reduce):
    tables = {"low_resolution_correction": np.full(600, 2.5)}
    for mode, added in ("low", 2.5), ("high", 0):
        corrected, plain = (reduce(made(mode), (), one, source="point") for one in (tables, ()))
        assert np.nanmean(corrected["spectrum"] - plain["spectrum"], axis=0) == pytest.approx(
            [added, 0], abs=1e-3
        )


@pytest.mark.parametrize("array", ["slw", "ssw"])
@pytest.mark.parametrize("projection", ["naive", "convolution", "beam"])
@pytest.mark.long
def test_a_point_source_lands_where_it_is(reduce, tmp_path, array, projection):
    simulation = made("map", (7, 7), 2, noise=2e-5)
    result = reduce(simulation, array=array, projection=projection)
    path = drengine.write(result, tmp_path / "cube.fits")
    cube, header = fits.getdata(path, header=True)
    image = cube[10:-10].mean(axis=0)
    image = np.nan_to_num(image - np.nanpercentile(image, 20))
    image = np.where(image > 0.03 * image.max(), image, 0)
    east, north = np.array(spire.SOURCE_ARCSEC) / 3600
    ra, dec = (
        spire.TARGET_DEG[0] + east / np.cos(np.radians(spire.TARGET_DEG[1])),
        spire.TARGET_DEG[1] + north,
    )

    found = [(image * axis).sum() / image.sum() for axis in np.indices(image.shape)[::-1]]
    expected = WCS(header).celestial.world_to_pixel_values(ra, dec)
    assert np.hypot(*np.subtract(found, expected)) < 0.1
    sizes = {"slw": 11, "ssw": 5} if projection == "beam" else {"slw": 17.5, "ssw": 9.5}
    assert 3600 * header["CDELT2"] == pytest.approx(sizes[array])
    assert header["SPECSYS"] == "LSRK"
    opened = SpectralCube.read(path, hdu=0)
    np.testing.assert_allclose(opened.spectral_axis.to_value("GHz"), GHZ * result["wavenumber"])
    assert opened.unit == "W m-2 Hz-1 sr-1"


@pytest.mark.long
def test_dead_detectors_leave_holes_only_in_the_naive_map(reduce):
    simulation = made("map", (1, 19), 2, dead=(3,))
    naive, convolved = (
        reduce(simulation, array="ssw", projection=how) for how in ("naive", "convolution")
    )
    inner = tuple(slice(length // 2 - 4, length // 2 + 5) for length in naive["quality"].shape)
    assert np.isnan(naive["spectrum"][20][inner]).sum() >= 3
    assert np.isfinite(convolved["spectrum"][20][inner]).all()
    assert (convolved["variance"][20][inner] > 0).all()
    assert naive["coverage"][20].sum() == 18 * 16 * 2


def test_jiggle_positions_are_kept_apart_with_their_pointing(reduce):
    result = reduce(made("map", (7, 7), 2, noise=2e-5))
    assert result["spectrum"].shape[1:] == result["ra"].shape == (16, 14)
    np.testing.assert_allclose(3600 * np.ptp(result["dec"], axis=0), 27, atol=0.1)
    skip = "deglitch across scans: skipped, it takes 4 scans at a pointing"
    assert skip in map(str, result.provenance.steps)


def shifted(name, change):
    return {name: change(made("low").dataset[name].copy())}


@pytest.mark.parametrize(
    ("given", "tables", "parameters", "cause"),
    [
        (lambda: shifted("position_time", lambda t: t + 1e4), {}, {}, "do not overlap"),
        (lambda: shifted("time", lambda t: t[::-1]), {}, {}, "time stands still or runs backwards"),
        (lambda: shifted("position_time", lambda t: t[:-1]), {}, {}, "position_time must give"),
        (lambda: shifted("signal", np.zeros_like), {}, {}, "no detector has a usable scan"),
        (lambda: {"time": None}, {}, {}, "has no 'time'"),
        (lambda: {"m1_temperature": None}, {}, {}, "needs 'm1_temperature'"),
        (
            lambda: {"ra": None, "dec": None},
            {},
            {"array": "ssw", "projection": "naive"},
            "needs ra",
        ),
        (dict, {"zpd": np.zeros(5)}, {}, "has 5 values, but there are 2 detectors"),
        (dict, {"zpd": None}, {}, "too little on one side"),
        (dict, {"k3": None}, {}, "no 'k3'"),
        (dict, {"time_constant": [6, 7]}, {}, "in seconds"),
        (dict, {"band_high": [990, 1700]}, {}, "covers 400 to 1598 GHz for detector 1"),
        (dict, {"emissivity": np.ones(7)}, {}, "does not fit 600 frequencies"),
        (dict, {"point_conversion": None}, {"source": "point"}, "source=point needs"),
        (dict, {}, {"projection": "naive", "source": "both"}, "a map needs source="),
    ],
)
def test_mistakes_are_named(reduce, given, tables, parameters, cause):
    with pytest.raises((BadDataError, BadParameterError), match=cause):
        reduce(made("low"), given(), tables, **parameters)


def test_a_parameter_that_the_recipe_does_not_use_is_named(reduce, caplog):
    with caplog.at_level("INFO", "drengine"):
        reduce(made("low"), scale="density")
    assert "warning: scale is ignored: it belongs to recipe=fts2" in caplog.messages


def test_a_payload_goes_through_the_daemon(client, folder):
    simulation = made("low")
    settings = {
        "recipe": "spire",
        "calibration": drengine.write(simulation.calibration, folder / "c.fits"),
    }
    written = drengine.read(client.reduce(simulation.dataset, **settings))
    np.testing.assert_array_equal(
        written["spectrum"], drengine.reduce(simulation.dataset, **settings)["spectrum"]
    )


def test_from_simulate_to_plot_and_fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command in (
        "simulate in --scene spire_high --rows 2 --columns 1",
        "reduce in out.fits recipe=spire calibration=in_calibration.npz",
        "plot out.fits out.svg --ghz",
        "fit out.fits 576 691.7 --ghz --degree 3",
    ):
        run = CliRunner().invoke(app, command.split())
        assert run.exit_code == 0, run.output
    table = np.genfromtxt(run.stdout.splitlines(), delimiter=",", names=True)
    assert table["pixel"].tolist() == [0, 0, 1, 1]
    np.testing.assert_allclose(table["centre"], [576.268, 691.473] * 2, atol=0.03)
    assert "No interferogram" not in (tmp_path / "out.svg").read_text()
