"""Observations in the telescope's own layout, which the Starlink library wrote."""

import shutil

import numpy as np
import pytest

import drengine
from drengine import BadDataError, Quality
from drengine.model.header import Header


@pytest.fixture
def files(telescope_data):
    return lambda name: sorted((telescope_data / "raw" / name).glob("*.sdf"))


def band_mean(result):
    return result["spectrum"][np.abs(result["wavenumber"] - 11.8) <= 0.4].mean(axis=0)


@pytest.mark.parametrize("subarray", ["s8c", "s8d"])
def test_a_whole_observation_through_a_daemon_gives_the_sky(
    telescope_data, subarray, client, folder
):
    originals = (telescope_data / "sky").glob(f"{subarray}*_00014_*.sdf")
    inputs = [shutil.copy(path, folder) for path in originals]
    result = drengine.read(client.reduce(inputs, folder / "out.npz", scale="density"))
    truth = np.load(telescope_data / "sky/truth.npz")[subarray]
    assert result.units["spectrum"] == "pW cm"
    np.testing.assert_allclose(band_mean(result), truth, atol=0.005 * np.nanmax(np.abs(truth)))
    assert 3 <= np.count_nonzero(result["quality"] & Quality.FLUX_JUMP) <= 4


def test_a_file_in_which_the_stage_rests_adds_nothing(files):
    *moving, resting = files("stage_at_rest")
    whole = drengine.reduce([*moving, resting])
    np.testing.assert_array_equal(whole["spectrum"], drengine.reduce(moving)["spectrum"])
    with pytest.raises(BadDataError, match=r"the stage rests at 209.9"):
        drengine.reduce(resting)


@pytest.mark.parametrize("extension", ["sdf", "fits", "npz"])
def test_each_pointing_has_its_own_spectra(files, tmp_path, extension):
    result = drengine.reduce(files("microsteps"), keep_scans=True)
    result = drengine.read(drengine.write(result, tmp_path / f"out.{extension}"))
    first, second = band_mean(result)
    np.testing.assert_allclose(second, 0.6 * first, rtol=5e-3)
    np.testing.assert_allclose(np.diff(result["pointing_offset"], axis=0), [[0, 30]], atol=0.2)
    assert result["scan_pointing"].tolist() == [0] * 4 + [1] * 4
    assert result["quality"].shape == (2, 4, 4)


def test_long_sweeps_run_over_many_files_and_the_header_is_of_them_all(files):
    result = drengine.reduce(files("spectral_line")[::-1])
    header = Header(result.header)
    assert result["wavenumber"][1] == pytest.approx(1 / (0.4 * 444), rel=0.01)
    assert header.text("DATE-OBS") == "2013-10-05T10:15:03"
    assert header.text("DATE-END") == "2013-10-05T10:18:35"
    numbers = "AMSTART", "AMEND", "AIRMASS", "INT_TIME", "EXP_TIME", "SEQSTART", "SEQEND"
    assert [*map(header.number, numbers)] == [1.5, 2.3, 1.9, 212.11, 212.11, 1600, 38082]


def test_every_state_column_has_one_value_or_one_for_each_frame(files):
    state = drengine.reduce(files("state_lengths")).extensions["JCMTSTATE"].components
    assert {values.shape for values in state.values()} == {(), (6396,)}
    assert state["JOS_DRCONTROL"][:3198].any()
    assert not state["JOS_DRCONTROL"][3198:].any()


@pytest.mark.parametrize("flat_field", ["auto", "best"])
def test_rejected_bolometers_are_dead_whatever_they_recorded(files, flat_field):
    result = drengine.reduce(files("rejected_bolometers"), flat_field=flat_field)
    assert np.isnan(result["spectrum"]).all(axis=0).sum() == 4
    assert (result["quality"] == Quality.DEAD).sum() == 4
    assert result.units["spectrum"] == ("adu" if flat_field == "auto" else "pW")


def test_the_older_compression_is_decoded_once(files, tmp_path):
    old, new = files("old_compression"), files("old_compression/truth")
    spectra = (drengine.reduce(one)["spectrum"] for one in (old, new))
    np.testing.assert_array_equal(*spectra)
    copy = drengine.read(drengine.write(drengine.read(old[-1]), tmp_path / "copy.sdf"))
    np.testing.assert_array_equal(copy["signal"], drengine.read(new[-1])["signal"])


@pytest.mark.parametrize("first", [0, 1])
def test_an_ordinary_scuba2_scan_is_refused(files, first):
    with pytest.raises(BadDataError, match="FTS-2 was not in the beam"):
        drengine.reduce(files("not_fts2")[first:])


def test_extensions_that_describe_only_the_input_stay_behind(files):
    extensions = drengine.reduce(files("stale_extensions")).extensions
    assert "JCMTSTATE" in extensions
    assert not extensions.keys() & {"PROVENANCE", "QUALITY_NAMES"}
