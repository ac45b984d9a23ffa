"""A stated unit is never ignored, by any way in; and positions that are not OPD are noticed."""

import astropy.units as u
import numpy as np
import pandas
import pytest
import xarray
from astropy.table import Column, MaskedColumn

import drengine
from drengine import BadDataError, BadParameterError, Dataset, simulate

OPD_CM = np.linspace(-2, 10, 2401)
SIGNAL = np.exp(-20 * OPD_CM**2) * np.cos(2 * np.pi * 12 * OPD_CM)
IN_MM = Dataset({"signal": SIGNAL, "position": 10 * OPD_CM}, units={"position": "mm"})


def peak(result):
    spectra = result["spectrum"].reshape(len(result["spectrum"]), -1)
    return result["wavenumber"][spectra[:, 0].argmax()]


def assert_right(result):
    assert (peak(result), result.warnings) == (pytest.approx(12, abs=0.51), ())


@pytest.fixture
def files(data):
    return data / "files"


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        *[(name, {}) for name in ("own_mm.fits", "origin_three_header_rows.txt", "OPDmm.csv")],
        *[(name, {}) for name in ("units_keyword_mm.fits", "T_and_R.csv", "astropy.ecsv")],
        *[(name, {}) for name in ("bintable_opd.fits", "opd_in_wcs.fits")],
        ("mirror_mm.csv", {"mirror_travel": True}),
        ("mirror_mm.csv", {"opd_factor": 2}),
        ("point_numbers.dpt", {"step": 0.01}),
        ("single_column.txt", {"step": 0.01}),
    ],
)
def test_users_files_give_their_band(files, name, parameters):
    assert_right(drengine.reduce(files / name, max_opd=1, **parameters))


@pytest.mark.parametrize(
    ("name", "parameters", "said"),
    [
        ("mirror_mm.csv", {}, "but may be a mirror's"),
        ("point_numbers.dpt", {}, "look like sample numbers"),
        ("good.csv", {}, "only 40 of the 100 samples"),
        ("good.csv", {"max_opd": 3}, "max_opd=3 is beyond the scan, which reaches 1 cm"),
        ("good.csv", {"resolution": 0.1}, "and not 0.1"),
        ("own_mm.fits", {"position_unit": "um"}, "position_unit is ignored"),
        ("own_mm.fits", {"opd_factor": 2}, "give mirror_travel=true instead"),
    ],
)
def test_doubts_are_said(files, name, parameters, said):
    assert said in "\n".join(drengine.reduce(files / name, **parameters).warnings)


def test_the_advice_on_using_the_whole_scan_is_good(files):
    assert not drengine.reduce(files / "good.csv", max_opd=1).warnings
    assert (
        drengine.reduce(files / "good.csv", max_opd=1, phase="mertz").provenance.sizes["ss"] == 100
    )


@pytest.mark.parametrize("extension", ["sdf", "fits", "npz", "csv"])
def test_our_own_files_keep_their_unit(tmp_path, extension):
    path = drengine.write(IN_MM, tmp_path / f"a.{extension}")
    assert_right(result := drengine.reduce(path))
    assert_right(drengine.reduce(path, **result.provenance.parameters))
    assert_right(drengine.reduce(path, opd_factor=0.1))  # As programs had to say it.


@pytest.mark.parametrize(
    "position",
    [1e4 * OPD_CM * u.um, Column(10 * OPD_CM, unit="mm"), MaskedColumn(OPD_CM / 100, unit="m")],
    ids=["Quantity", "Column", "MaskedColumn"],
)
def test_arrays_carry_their_units(position, tmp_path):
    arrays = {"signal": SIGNAL * u.V, "position": position}
    for source in arrays, Dataset(arrays), drengine.write(arrays, tmp_path / "a.npz"):
        assert_right(result := drengine.reduce(source))
        assert result.units["spectrum"] == "V"


@pytest.mark.parametrize(
    "wrap",
    [
        lambda mm: xarray.DataArray(mm),
        lambda mm: xarray.DataArray(mm.value, attrs={"Units": "mm"}),
        lambda mm: pandas.Series(mm),
        list,
    ],
)
def test_a_unit_inside_another_container_is_found(wrap):
    assert_right(drengine.reduce({"signal": SIGNAL, "position": wrap(10 * OPD_CM * u.mm)}))


def test_positions_may_be_an_xarray_coordinate():
    assert_right(drengine.reduce(IN_MM.to_xarray()))


def test_an_encoders_counts_need_their_scale(tmp_path):
    for heading in "position,V", "position (counts),V":
        path = tmp_path / "a.csv"
        np.savetxt(path, np.c_[(1e4 * OPD_CM).round(), SIGNAL], delimiter=",", header=heading)
        assert_right(drengine.reduce(path, opd_factor=1e-4))
    with pytest.raises(BadDataError, match="'counts', which cannot be converted"):
        drengine.reduce(path)
    path.write_text(path.read_text().replace(" (counts)", ""))
    assert "like an encoder's" in drengine.reduce(path).warnings[0]


def test_a_payload_carries_its_units(client):
    for source in IN_MM, {"signal": SIGNAL, "position": 1e4 * OPD_CM * u.um}:
        assert_right(drengine.read(client.reduce(source)))
    with pytest.raises(BadDataError, match="'steps', which cannot be converted"):
        client.reduce(Dataset(IN_MM.arrays, units={"position": "steps"}))


def test_mirror_travel_means_the_same_however_the_unit_is_given(tmp_path):
    travel = {"signal": SIGNAL, "position": 5 * OPD_CM}
    np.savetxt(table := tmp_path / "a.csv", np.c_[5 * OPD_CM, SIGNAL], header="x(mm) y")
    for source, unit in (travel, "mm"), (Dataset(travel, units=IN_MM.units), None), (table, None):
        assert_right(result := drengine.reduce(source, mirror_travel=True, position_unit=unit))
        assert_right(drengine.reduce(source, **result.provenance.parameters))


def test_files_of_one_recording_may_differ_in_unit():
    back = Dataset({"signal": SIGNAL[::-1], "position": OPD_CM[::-1] * u.cm})
    result = drengine.reduce([IN_MM, back])
    assert (peak(result), result.provenance.sizes["scans"]) == (pytest.approx(12, abs=0.1), 2)


@pytest.mark.parametrize(
    ("source", "parameters", "error", "cause"),
    [
        ({"signal": SIGNAL}, {}, BadDataError, "give step"),
        ({"signal": SIGNAL, "position": OPD_CM * u.s}, {}, BadDataError, "cannot be converted"),
        (IN_MM, {"step": 0.1}, BadDataError, "step does not apply"),
        (IN_MM, {"position_unit": "kg"}, BadParameterError, "must be a length"),
        (IN_MM, {"mirror_travel": True, "opd_factor": 2}, BadParameterError, "opd_factor=0.2"),
    ],
)
def test_what_cannot_be_right_is_refused(source, parameters, error, cause):
    with pytest.raises(error, match=cause):
        drengine.reduce(source, **parameters)


def restated(dataset, **conversions):
    arrays = {name: change(dataset[name]) for name, change in conversions.items()}
    return Dataset({**dataset.arrays, **arrays}, dataset.header, dataset.units)


def test_gifts_takes_millimetres_and_celsius(tmp_path):
    made = simulate.simulate_gifts(shape=(1, 2), scans=2, samples=2048)
    views = restated(made.calibration, hot_temperature=lambda k: (k - 273.15) * u.deg_C)
    scene = restated(made.dataset, position=lambda cm: 10 * cm * u.mm)
    found, expected = (
        drengine.reduce(one, recipe="gifts", calibration=drengine.write(known, tmp_path / "v.npz"))
        for one, known in ((scene, views), (made.dataset, made.calibration))
    )
    np.testing.assert_allclose(found["spectrum"], expected["spectrum"], rtol=1e-4)


def test_spire_takes_other_units(tmp_path):
    made = simulate.simulate_spire("low", (1, 1), 2)
    tables = restated(made.calibration, frequency=lambda ghz: ghz / 1000 * u.THz)
    scene = restated(
        made.dataset, position=lambda cm: 10 * cm * u.mm, time=lambda s: s / 60 * u.min
    )
    found, expected = (
        drengine.reduce(one, recipe="spire", calibration=drengine.write(known, tmp_path / "t.npz"))
        for one, known in ((scene, tables), (made.dataset, made.calibration))
    )
    np.testing.assert_allclose(found["spectrum"], expected["spectrum"], rtol=1e-3)


CURVES = {
    "wavenumber,Transmission at 50% RH (tau=0.05)\n5,0.5\n20,0.5\n": "filter_profile",
    "wavenumber,O.D.\n5,0.30103\n20,0.30103\n": "filter_profile",
    "wavenumber,ZenithOpacity\n5,0.6931472\n20,0.6931472\n": "transmission",
    "wavelength (um),T\n500,0.5\n2000,0.5\n": "filter_profile",
    "x (mm),%T\n0.5,50\n2,50\n": "transmission",
    "nu [THz],optical depth\n0.1,0.6931472\n1,0.6931472\n": "filter_profile",
    **dict.fromkeys(("cal_tau.csv", "cal_T.csv", "cal_percent.csv"), "transmission"),
    **dict.fromkeys(("cal_absorbance.csv", "cal_ghz.csv"), "filter_profile"),
}


@pytest.mark.parametrize("curve", CURVES)
def test_a_calibration_curve_says_what_it_is(files, tmp_path, curve):
    (path := tmp_path / "c.csv").write_text(curve if "," in curve else (files / curve).read_text())
    settings = {CURVES[curve]: path, "airmass": 1}
    found, plain = (drengine.reduce(IN_MM, band=(9, 15), **own) for own in (settings, {}))
    top = plain["spectrum"].argmax()
    assert found["spectrum"][top] / plain["spectrum"][top] == pytest.approx(2, rel=1e-5)


def test_a_curve_that_could_mean_several_things_is_refused(tmp_path):
    (path := tmp_path / "c.csv").write_text("wavenumber,attenuation (dB)\n5,3.0\n20,3.0\n")
    with pytest.raises(BadDataError, match="could mean several things"):
        drengine.reduce(IN_MM, filter_profile=path)


@pytest.mark.parametrize(
    ("name", "word", "value"),
    [
        ("apodization", "boxcar", "none"),
        ("apodization", "Hanning", "hann"),
        ("apodization", "Happ-Genzel", "hamming"),
        ("apodization", "triangular", "bartlett"),
        *[("deglitch", *pair) for pair in [("false", 0), (False, 0), ("True", 3), ("1", 1)]],
    ],
)
def test_words_that_people_type(name, word, value):
    assert getattr(drengine.Parameters.parse({name: word}), name) == value


@pytest.mark.parametrize("heading", ["sample,signal", "index,signal", "n,V", "Point,Volts"])
def test_a_table_of_sample_numbers_takes_step(tmp_path, heading):
    opd_cm = 0.01 * np.arange(-300, 700)
    table = np.c_[np.arange(1000), np.exp(-9 * opd_cm**2) * np.cos(2 * np.pi * 12 * opd_cm)]
    np.savetxt(path := tmp_path / "scan.csv", table, "%.7g", ",", header=heading, comments="")
    result = drengine.reduce(path, step=0.01)
    assert result["wavenumber"][result["spectrum"].argmax()] == pytest.approx(12, abs=0.1)
    with pytest.raises(drengine.BadDataError, match="step"):
        drengine.reduce(path)
