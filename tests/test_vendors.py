"""Measured interferograms, through a running daemon, against their makers' own spectra."""

import json

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import drengine

VENDOR_SETTINGS = {
    "opus_vertex80v_one_sweep": {"apodization": "blackman_harris_3", "max_opd": 0.225},
    "agilent_fpa_8x8": {"apodization": "blackman_harris_4"},
    "opus_vertex80v_single_sided": {"apodization": "blackman_harris_3", "max_opd": 0.225},
    "opus_ifs66_two_sweeps": {"apodization": "norton_beer_medium"},
}


@pytest.mark.parametrize("name", VENDOR_SETTINGS)
def test_matches_the_vendors_spectrum(name, public_data, client, folder):
    measured = np.load(public_data / "measured" / f"{name}.npz")
    low, high = json.loads((public_data / "measured/cases.json").read_text())[name][
        "usable_band_cm"
    ]
    np.savez(folder / "measured.npz", signal=measured["signal"], position=measured["position"])
    out = client.reduce(
        folder / "measured.npz", folder / "out", phase="mertz", zero_fill=8, **VENDOR_SETTINGS[name]
    )

    result = drengine.read(out)
    in_band = (low <= measured["ref_wavenumber"]) & (measured["ref_wavenumber"] <= high)
    vendors = measured["ref_spectrum"][in_band]
    ours = CubicSpline(result["wavenumber"], result["spectrum"])(
        measured["ref_wavenumber"][in_band]
    )
    scale = np.sum(ours * vendors) / np.sum(ours * ours)
    assert scale > 0
    assert np.sqrt(np.mean((scale * ours - vendors) ** 2)) < 1e-3 * vendors.max()
    assert not result["quality"].any()


def test_two_measured_sweeps_in_one_record_are_co_added(public_data):
    measured = np.load(public_data / "measured" / "opus_ifs66_two_sweeps.npz")
    sweeps = [
        {name: measured[name + end] for name in ("signal", "position")} for end in ("", "_back")
    ]
    settings = {"phase": "mertz", **VENDOR_SETTINGS["opus_ifs66_two_sweeps"]}
    both = drengine.reduce(sweeps, **settings)
    mean = np.mean([drengine.reduce(sweep, **settings)["spectrum"] for sweep in sweeps], axis=0)
    assert both.provenance.sizes["scans"] == 2
    assert np.sqrt(np.mean((both["spectrum"] - mean) ** 2)) < 2e-3 * mean.max()


@pytest.mark.parametrize("settings", [{}, {"band": "4,22"}, {"phase": "mertz"}], ids=str)
def test_a_millimetre_spectrometers_two_directions_agree(public_data, settings):
    measured = np.load(public_data / "measured" / "mmwave_broadband.npz")
    forward, backward = (
        drengine.reduce(
            {"signal": measured["signal" + end], "position": measured["position" + end]},
            max_opd=5,
            apodization="norton_beer_medium",
            **settings,
        )
        for end in ("", "_back")
    )
    in_band = (forward["wavenumber"] >= 4) & (forward["wavenumber"] <= 22)
    one, other = forward["spectrum"][in_band], backward["spectrum"][in_band]
    assert np.sqrt(np.mean((one - other) ** 2)) < 2e-2 * one.max()
