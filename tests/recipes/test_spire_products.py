"""SPIRE's Level 1, several files, lasers, both calibrations, both cubes and HIPE's layout."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from scipy.interpolate import CubicSpline
from typer.testing import CliRunner

import drengine
from drengine import BadDataError, BadParameterError, Dataset, Quality
from drengine.cli import app
from drengine.simulate import spire
from tests.recipes.test_spire import GHZ, made

ON_TIME = ("signal", "time", "ra", "dec")


@pytest.fixture
def reduce(tmp_path):
    def with_tables(simulation, inputs=None, tables=(), **parameters):
        known = {**simulation.calibration.arrays, **dict(tables)}
        path = tmp_path / f"tables{len([*tmp_path.iterdir()])}.npz"
        np.savez(path, **{name: one for name, one in known.items() if one is not None})
        given = simulation.dataset if inputs is None else inputs
        return drengine.reduce(given, recipe="spire", calibration=path, **parameters)

    return with_tables


def small_map():
    return made("map", (7, 7), 4, jiggle=2)


def assert_same(found, expected, share=0.0):
    assert list(found) == list(expected)
    assert found.units == expected.units
    for name, values in expected.items():
        if values.dtype.kind == "f":
            limit = max(share, 1e-12) * np.nanmax(np.abs(values))
            np.testing.assert_allclose(found[name], values, rtol=0, atol=limit, err_msg=name)
        else:
            np.testing.assert_array_equal(found[name], values, name)


def sky_error(simulation, result):
    truth = simulation.sky(GHZ * result["wavenumber"], GHZ * result["resolution"].flat[0])
    return np.nanmean(np.abs(result["spectrum"].T - truth)) / truth.mean()


def piece(dataset, start_s, stop_s, later_s=0.0, **changes):
    arrays, rows = dict(dataset.arrays), slice(*dataset["time"].searchsorted([start_s, stop_s]))
    own = slice(*dataset["position_time"].searchsorted([start_s - 0.1, stop_s + 0.1]))
    arrays |= {name: dataset[name][rows] for name in ON_TIME}
    arrays |= {
        name: arrays[name][own] for name in {"position", "laser", "position_time"} & {*arrays}
    }
    arrays |= {name: arrays[name] + later_s for name in ("time", "position_time")}
    return Dataset.of(arrays | changes)


@pytest.mark.parametrize(
    ("simulation", "extension", "later"),
    [
        (lambda: made(dead=(1,), shape=(1, 2)), "fits", {}),
        (lambda: made(), "sdf", {"max_opd": 5.0, "source": "both", "apodization": "hann"}),
        (small_map, "npz", {"projection": "naive"}),
    ],
    ids=["high", "later parameters", "map"],
)
def test_level_1_read_back_gives_the_direct_run(reduce, tmp_path, simulation, extension, later):
    simulation = simulation()
    level_1 = reduce(simulation, product="interferograms")
    path = drengine.write(level_1, tmp_path / f"level1.{extension}")
    assert "spectrum" not in level_1
    assert_same(reduce(simulation, path, **later), reduce(simulation, **later))


def test_level_1_holds_the_interferogram_of_a_line(reduce):
    simulation = made(glitch_share=0)
    dataset = simulation.dataset
    position = CubicSpline(dataset["position_time"], dataset["position"])(dataset["time"])
    signal = np.cos(2 * np.pi * 20 * 4 * (position - 0.82))[:, np.newaxis]
    arrays = {**dataset.arrays, "signal": signal}
    result = drengine.reduce(
        arrays, recipe="spire", product="interferograms", stage_centre=0.82, repair_clipping=False
    )
    line = np.cos(2 * np.pi * 20 * result["opd"] / (1 - spire.VELOCITY_KM_S / 299792.458))
    assert np.abs(result["interferogram"][..., 0] - line)[:, 50:-50].max() < 2e-3
    assert result["scan_direction"].tolist() == [1, -1] * 3
    assert result.to_xarray()["interferogram"].dims[0] == "scan"


def test_level_1_takes_another_velocity_and_says_what_comes_too_late(reduce):
    simulation = made(scans=12, noise=2e-5)
    level_1 = reduce(simulation, product="interferograms", radial_velocity=-100)
    result = reduce(simulation, level_1, radial_velocity=spire.VELOCITY_KM_S, mend_jumps=False)
    [line] = drengine.fit_lines(result, [691.6], (0,), degree=2, ghz=True)
    assert 3e5 * abs(line.centre / 691.473 - 1) < 5
    assert "mend_jumps is ignored: it applies before Level 1" in result.warnings


def test_a_level_1_product_that_cannot_be_used_is_refused_by_name(reduce):
    simulation = made("low")
    level_1 = reduce(simulation, product="interferograms")
    for changes, message in [
        ({"opd": level_1["opd"] ** 3}, "evenly spaced"),
        ({"scan_direction": np.ones(2)}, "'scan_direction'"),
    ]:
        with pytest.raises(BadDataError, match=message):
            reduce(simulation, {**level_1.arrays, **changes})
    with pytest.raises(BadDataError, match="with recipe=spire"):
        drengine.reduce(level_1)
    with pytest.raises(BadDataError, match="cannot be joined"):
        reduce(simulation, [level_1, level_1])
    with pytest.raises(BadParameterError, match="keep=phase_correction"):
        drengine.reduce(simulation.dataset, product="interferograms")


def test_consecutive_files_in_any_order_give_what_one_file_gives(reduce):
    simulation = small_map()
    files = [piece(simulation.dataset, *span) for span in ((50, 1e9), (0, 21.3), (21.3, 50))]
    found, whole = reduce(simulation, files), reduce(simulation, piece(simulation.dataset, 0, 1e9))
    assert_same(found, whole, 1e-6)
    with pytest.raises(BadDataError, match="overlap"):
        reduce(simulation, [files[1], piece(simulation.dataset, 20, 50)])


def test_files_hours_apart_keep_their_own_temperatures(reduce, monkeypatch):
    first = made(scans=4, noise=2e-5)
    monkeypatch.setattr(spire, "_M1_K", 80.0)
    monkeypatch.setattr(spire, "_INSTRUMENT_K", 5.2)
    second = spire.simulate_spire("high", (1, 1), 4, noise=2e-5)
    # The bolometers' constants follow the burst, so the second is given as linear volts.
    linear = []
    for one in first, second:
        k1, k2, k3, v0 = (one.calibration[name] for name in ("k1", "k2", "k3", "v0"))
        volts = one.dataset["signal"]
        linear.append(k1 * (volts - v0) + k2 * np.log((volts - k3) / (v0 - k3)))
    files = [
        piece(first.dataset, 0, 1e9, signal=linear[0]),
        piece(second.dataset, 0, 1e9, 7200, signal=linear[1] + 100 * linear[1].std()),
    ]
    tables = dict.fromkeys(("k1", "k2", "k3", "v0", "clip_low", "clip_high"))
    result, alone = (reduce(first, one, tables, keep_scans=True) for one in (files, files[0]))

    assert (result["scan_count"] == 8).all()
    assert sky_error(first, result) < sky_error(first, alone)
    early, late = np.nanmean(result["scan_spectrum"].reshape(2, -1), axis=1)
    assert late == pytest.approx(early, rel=0.02, abs=0)


@pytest.mark.parametrize("is_split", [False, True], ids=["one file", "two apart"])
def test_a_laser_on_its_own_clock_serves_for_the_mechanism(reduce, is_split):
    simulation = made("low", (2, 2), 4, noise=2e-5)
    arrays = dict(simulation.dataset.arrays)
    clock_s = np.arange(-0.01, arrays["time"][-1] + 0.01, 1 / 5000)
    opd_cm = 4 * spire._mechanism(0.6)[0](clock_s)
    angle = 2 * np.pi * opd_cm / 3390e-7
    noise = np.random.default_rng(0).normal(0, 0.01, (len(angle), 2))
    laser = np.column_stack((np.cos(angle), np.sin(angle + 0.1))) + noise
    with_laser = {name: one for name, one in arrays.items() if name != "position"}
    with_laser |= {"laser": laser, "position_time": clock_s}
    results = []
    for dataset in map(Dataset.of, (with_laser, arrays)):
        inputs = [piece(dataset, 0, 1e9, later_s) for later_s in (0, 500)[: 1 + is_split]]
        results.append(reduce(simulation, inputs, laser_wavelength_nm=3390, max_opd=0.59))
    found, expected = results
    assert (found["scan_count"] == 4 * (1 + is_split)).all()
    assert np.nanmax(np.abs(found["apodized"] - expected["apodized"])) < 0.02 * np.nanmax(
        expected["apodized"]
    )


def test_both_calibrations_come_from_one_run_for_the_unvignetted(reduce):
    simulation = made("low", (19, 37), 2)
    both, extended, point = (
        reduce(simulation, source=one) for one in ("both", "extended", "point")
    )
    is_kept = np.isfinite(both["point_spectrum"]).any(axis=0)

    assert (is_kept[:19].sum(), is_kept[19:].sum()) == (7, 19)
    assert_same(Dataset({n: both[n] for n in extended}, units=extended.units), extended)
    part = both.part("point")
    assert part.units["spectrum"] == "Jy"
    for name in "spectrum", "variance", "apodized":
        np.testing.assert_allclose(part[name][:, is_kept], point[name][:, is_kept], rtol=1e-4)
    np.testing.assert_array_equal(part["quality"] & Quality.UNCALIBRATED > 0, ~is_kept)


def test_a_detector_needs_no_point_source_tables_to_be_an_extended_one(reduce):
    simulation = made("low", (2, 2))
    conversion = simulation.calibration["point_conversion"] * [1, np.nan, 1, 1]
    tables = {"point_conversion": conversion, "vignetted": [False, False, True, False]}
    result = reduce(simulation, None, tables, source="both")
    assert np.isfinite(result["spectrum"]).any(axis=0).all()
    assert np.isfinite(result["point_spectrum"]).any(axis=0).tolist() == [True, False, False, True]


def bent_beyond(simulation, share, slope):
    """Readings that follow only `slope` of what is beyond `share` of the burst, and the limits."""
    signal, middle = simulation.dataset["signal"], simulation.calibration["v0"]
    reach = share * (signal.max(axis=0) - middle)
    excess = signal - signal.clip(middle - reach, middle + reach)
    arrays = {**simulation.dataset.arrays, "signal": signal - (1 - slope) * excess}
    return arrays, {"v_min": middle - reach, "v_max": middle + reach}


@pytest.mark.parametrize("glitch_share", [0, 0.01])
@pytest.mark.parametrize("slope", [1, 0.25])
def test_volts_beyond_a_detectors_limits_give_the_true_sky(reduce, slope, glitch_share):
    simulation = made(glitch_share=glitch_share, clipping=2, noise=2e-5)
    result, true = reduce(simulation, *bent_beyond(simulation, 0.7, slope)), reduce(simulation)
    assert (result["quality"] & ~true["quality"] == Quality.TRUNCATED).all()
    assert sky_error(simulation, result) < 1.3 * sky_error(simulation, true)
    assert not result.warnings


def test_volts_that_stick_at_the_limits_are_doubted(reduce):
    simulation = made(glitch_share=0, clipping=2, noise=2e-5)
    arrays, limits = bent_beyond(simulation, 0.5, 0)
    result = reduce(simulation, arrays, {"v_min": 0, "v_max": limits["v_max"] * (1 - 1e-6)})
    assert (result["quality"] & Quality.SUSPECT).all()
    assert any("beyond v_min or v_max" in one for one in result.warnings)


@pytest.mark.long
def test_one_run_gives_both_cubes_and_keeps_the_list(reduce, tmp_path):
    simulation = small_map()
    both, listed = reduce(simulation, projection="convolution"), reduce(simulation)
    assert_same(Dataset({name: both[name] for name in listed}, units=listed.units), listed)
    path = drengine.write(both, tmp_path / "both.fits")
    for array in both.parts:
        alone = reduce(simulation, projection="convolution", array=array)
        part = drengine.read(path).part(array)
        for name in part:
            np.testing.assert_allclose(part[name], alone[name], rtol=1e-6, err_msg=name)
        np.testing.assert_array_equal(
            alone.part("list")["spectrum"], reduce(simulation, array=array)["spectrum"]
        )
        wcs = WCS(fits.getheader(path, f"{array}_spectrum"))
        ra, dec, hz = wcs.wcs_pix2world(*part["sky_grid"][2:4], 0, 0)
        assert [ra, dec] == pytest.approx(part["sky_grid"][:2])
        assert hz == pytest.approx(1e9 * GHZ * part["wavenumber"][0])
    assert both.parts == ("slw", "ssw")
    assert both.to_xarray()["ssw_spectrum"].dims == ("ssw_wavenumber", "ssw_y", "ssw_x")

    out = tmp_path / "ssw.fits"
    assert not CliRunner().invoke(app, ["convert", str(path), str(out), "--part", "ssw"]).exit_code
    assert fits.getheader(out)["CTYPE1"] == "RA---TAN"
    with pytest.raises(BadParameterError, match="its parts: slw, ssw"):
        both.part("point")


def test_hipes_layout_is_read_as_its_users_read_it_and_loses_nothing(reduce, tmp_path):
    simulation = made("low", (2, 1), dead=(1,))
    result = reduce(simulation, None, {"detector": ["SLWC3", "SLWC2", "SSWD4"]}, source="point")
    path = drengine.write(result, tmp_path / "star.hipe.fits")
    with fits.open(path, checksum=True) as hdus:
        hdus.verify("exception")
        assert [one.name for one in hdus[:4]] == ["PRIMARY", "0000", "SLWC3", "SSWD4"]
        assert [hdus["0000"].header[f"DS_{n}"] for n in (0, 1)] == [2, 3]
        table, is_lit = hdus["SSWD4"], np.isfinite(result["spectrum"][:, 2])
        np.testing.assert_allclose(table.data["wave"], GHZ * result["wavenumber"][is_lit])
        np.testing.assert_array_equal(table.data["flux"], result["spectrum"][is_lit, 2])
        np.testing.assert_allclose(table.data["error"] ** 2, result["variance"][is_lit, 2])
        assert table.header["ACTRES"] == pytest.approx(GHZ * result["resolution"][2])
    assert_same(drengine.read(path), result)


def test_hipes_own_file_is_written_again_with_the_same_tables(public_data, tmp_path):
    source = public_data / "recordings" / "1342238709_HR_spectrum_point.fits"
    path = drengine.write(drengine.read(source), tmp_path / "again.hipe.fits")
    with fits.open(source) as theirs, fits.open(path) as ours:
        assert ours[0].header["CLASS___"] == theirs[0].header["CLASS___"]
        assert ours[1].header["DSETS___"] == theirs[1].header["DSETS___"] == 24
        for found, expected in zip(ours[2:26], theirs[2:26], strict=True):
            assert found.columns.names == expected.columns.names
            assert found.data.dtype == expected.data.dtype
            for name in "wave", "flux", "error":
                np.testing.assert_allclose(found.data[name], expected.data[name], rtol=1e-9)
                assert found.columns[name].unit == expected.columns[name].unit
            for keyword in "EXTNAME", "CLASS___", "CHNLNAME", "WAVEUNIT", "RA", "DEC", "ACTRES":
                assert found.header[keyword] == pytest.approx(expected.header[keyword])


def test_the_wavelets_parameters_reach_the_timelines(reduce):
    simulation = made("low")
    blind, without, usual = (
        reduce(simulation, product="interferograms", **one)["interferogram"]
        for one in ({"holder_range": "2,3"}, {"wavelet_deglitch": False}, {})
    )
    np.testing.assert_array_equal(blind, without)
    assert (usual != without).any()


def test_what_does_not_fit_the_calibration_is_refused_or_doubted(reduce):
    simulation = made("low")
    dataset, names = simulation.dataset, np.array(["SLWC3", "SSWD4"])
    with pytest.raises(BadDataError, match="SSWD4 where the calibration has SLWC3"):
        reduce(simulation, {**dataset.arrays, "detector": names[::-1]}, {"detector": names})
    for name in "m1_temperature", "instrument_temperature":
        with pytest.raises(BadDataError, match="in every file"):
            reduce(simulation, [piece(dataset, 0, 99), piece(dataset, 0, 99, 500, **{name: 0})])
    raw = drengine.reduce(dataset, recipe="spire", stage_centre=0.82, product="interferograms")
    assert any("too late" in one for one in reduce(simulation, raw).warnings)
    in_mv = replace(dataset, units={"signal": "mV"})
    assert any("in mV" in one for one in reduce(simulation, in_mv).warnings)


def test_the_unit_of_level_1s_opd_is_heeded(reduce):
    simulation = made("low")
    level_1 = reduce(simulation, product="interferograms")
    arrays, units = {**level_1.arrays, "opd": 10 * level_1["opd"]}, {**level_1.units, "opd": "mm"}
    result = reduce(simulation, replace(level_1, arrays=arrays, units=units), source_kind="point")
    assert_same(result, reduce(simulation, source="point"), 1e-5)
    assert not result.warnings
