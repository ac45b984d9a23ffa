"""Measured interferograms, through a running daemon, against their makers' own spectra."""

import json

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import drengine

VENDOR_SETTINGS = {
    "opus_vertex80v_one_sweep": {"apodization": "blackman_harris_3", "max_opd": 0.225},
    "agilent_fpa_8x8": {"apodization": "blackman_harris_4"},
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
