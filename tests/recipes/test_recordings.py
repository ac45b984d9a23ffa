"""Other people's recordings, reduced as a user would who knows nothing about them."""

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d
from scipy.signal import hilbert

import drengine
from drengine import Quality

UNTOUCHED = {"deglitch": 0, "mend_jumps": False}
BLACKBODIES = "06_04_1402", "06_20_1229", "06_20_1238", "06_20_1326"


def recording(public_data, name):
    return dict(np.load(public_data / f"{name}.npz"))


def calibrated(public_data, folder, name, scene, scans, **parameters):
    """Brightness temperatures, and those of the recording's own reference."""
    data = recording(public_data, f"recordings/blackbodies_{name}")
    views = {view: data[view][scans, :, None, None] for view in ("hot", "ambient", scene)}
    kelvins = {f"{view}_temperature": data[f"{view}_temperature"] for view in ("hot", "ambient")}
    np.savez(folder / "views.npz", hot=views["hot"], ambient=views["ambient"], **kelvins)
    position = data["step_cm"] * np.arange(data["hot"].shape[1])
    arrays = {"signal": views[scene], "position": position}
    parameters |= {"calibration": folder / "views.npz", "brightness_temperature": True}
    result = drengine.reduce(arrays, recipe="gifts", **parameters)
    found = result["brightness_temperature"].ravel()
    return np.interp(data["wavenumber"], result["wavenumber"], found), data[f"{scene}_kelvin"]


@pytest.mark.parametrize(
    "scans",
    [slice(0, None, 2), pytest.param(slice(None), marks=pytest.mark.long)],
    ids=["even", "both ways"],
)
@pytest.mark.parametrize("scene", ["ground", "sky"])
@pytest.mark.parametrize("name", BLACKBODIES)
def test_blackbody_sets_calibrate_as_recorded(public_data, tmp_path, name, scene, scans):
    found, reference = calibrated(public_data, tmp_path, name, scene, scans)
    assert abs(np.mean(found - reference)) < (0.1 if reference.mean() > 300 else 6)
    if scans.step is None:  # These include the even scans.
        untouched, _ = calibrated(public_data, tmp_path, name, scene, scans, deglitch=0)
        np.testing.assert_array_equal(found, untouched)


def test_a_spur_where_blackbodies_are_dark_blanks_no_channel(public_data, tmp_path):
    window = {"apodization": "hamming"}
    found, _ = calibrated(public_data, tmp_path, BLACKBODIES[0], "sky", slice(0, None, 2), **window)
    assert np.isfinite(found).all()


@pytest.mark.parametrize("name", ["mercury_1", "mercury_2"])
def test_mercury_lines_need_no_parameters(public_data, name):
    result = drengine.reduce(recording(public_data, f"recordings/{name}"), zero_fill=8)
    nm = 1e7 / result["wavenumber"][1:]  # The laser's wavelength is in air too.
    for line_nm in 546.07, 576.96, 579.07:
        near = np.abs(nm - line_nm) < 1
        assert nm[near][result["spectrum"][1:][near].argmax()] == pytest.approx(line_nm, abs=0.15)


def test_a_jolt_costs_no_part_of_the_scan_and_blue_light_is_kept(public_data):
    data = recording(public_data, "recordings/white_led")
    result = drengine.reduce(data, scale="density")
    assert not result["quality"] & Quality.POOR_REFERENCE

    laser = data["laser"] - uniform_filter1d(data["laser"].astype(float), 120)
    opd_cm = np.unwrap(np.angle(hilbert(laser))) / (2 * np.pi) * 632.816e-7
    signal = data["signal"] - uniform_filter1d(data["signal"].astype(float), 120)
    weighted = (signal * np.gradient(opd_cm))[200:-200]
    inside = (result["wavenumber"] > 15000) & (result["wavenumber"] < 23000)
    turns = np.outer(result["wavenumber"][inside], opd_cm[200:-200])
    plain = np.abs(np.exp(2j * np.pi * turns) @ weighted)
    ours, theirs = (uniform_filter1d(one, 15) for one in (result["spectrum"][inside], plain))
    assert np.std(ours - theirs) < 0.03 * theirs.max()


def test_an_oversampled_line_keeps_its_height(public_data):
    result = drengine.reduce(recording(public_data, "recordings/line_145ghz"), zero_fill=8)
    peak = result["spectrum"].argmax()
    assert 29.9792458 * result["wavenumber"][peak] == pytest.approx(145.3, abs=0.2)
    assert result["spectrum"][peak] == pytest.approx(0.24, abs=0.01)


def test_two_real_sweeps_end_to_end_are_split(public_data):
    both = drengine.read(public_data / "recordings/so20170608.ifg.050")
    signal, step_cm = (
        both["signal"].reshape(-1, 2)[:, 0],
        np.abs(np.diff(both["position"].ravel()[:2])),
    )
    block = drengine.reduce({"signal": signal, "position": step_cm * np.arange(len(signal))})
    apart = drengine.reduce(both)["spectrum"].reshape(-1, 2)[:, 0]
    assert block.provenance.sizes["scans"] == 2
    assert np.std(block["spectrum"] - apart) < 2e-3 * apart.max()


@pytest.mark.parametrize(
    "name",
    [
        *(
            "recordings/so20170608.ifg.050",
            "recordings/line_145ghz.npz",
            "recordings/white_led.npz",
        ),
        *("measured/agilent_fpa_8x8.npz",),
        *("measured/laser_hene_midir.npz", "measured/mmwave_broadband.npz"),
        *("measured/opus_ifs66_two_sweeps.npz", "measured/opus_vertex80v_one_sweep.npz"),
        "measured/opus_vertex80v_single_sided.npz",
    ],
)
def test_mending_leaves_real_recordings_alone(public_data, name):
    mended, untouched = (drengine.reduce(public_data / name, **one) for one in ({}, UNTOUCHED))
    np.testing.assert_array_equal(mended["spectrum"], untouched["spectrum"])


@pytest.mark.parametrize("name", ["mercury_1", "mercury_2"])
def test_the_few_bad_samples_of_the_mercury_scans_are_far_below_the_noise(public_data, name):
    data = recording(public_data, f"recordings/{name}")
    mended, untouched = (drengine.reduce(data, **one)["spectrum"] for one in ({}, UNTOUCHED))
    assert np.std(mended - untouched) < 0.5 * np.median(np.abs(np.diff(untouched)))
