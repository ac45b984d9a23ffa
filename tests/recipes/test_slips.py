"""Likely mistakes that would otherwise give a wrong spectrum, or lose a file, without a word."""

import numpy as np
import pytest
from typer.testing import CliRunner

import drengine
from drengine.cli import app
from tests.recipes import fringes

OPD_CM = np.linspace(-2, 10, 2401)
SIGNAL = np.exp(-20 * OPD_CM**2) * np.cos(2 * np.pi * 12 * OPD_CM)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    drengine.write({"signal": SIGNAL, "position": OPD_CM}, "scan")
    np.savetxt("mirror.csv", np.c_[5 * OPD_CM, SIGNAL], delimiter=",", header="Position (mm),V")
    np.savez("views.npz", hot=SIGNAL, ambient=SIGNAL, off_axis=1.0)
    np.savez("tables.npz", opd_factor=4.0, zpd=0.0)
    drengine.write(drengine.reduce("scan", band=(8, 16)), "spectra.fits")


@pytest.mark.parametrize(
    ("command", "status", "said"),
    [
        ("reduce mirror.csv out opd_factor=0.2", 0, "warning: the positions have a unit"),
        ("reduce scan out band=20,24", 0, "warning: the spectrum is far stronger at 1"),
        ("reduce scan out wn_lBound=11 wn_uBound=13", 0, "warning: phase_low"),
        ("reduce scan out airmass=2", 0, "warning: airmass is ignored"),
        ("reduce scan out calibration=views.npz", 1, "is for recipe=gifts"),
        ("reduce scan out calibration=tables.npz", 1, "is for recipe=spire"),
        ("reduce scan views.npz", 1, "holds interferograms or calibration"),
        ("convert spectra.fits scan", 1, "holds interferograms or calibration"),
        ("reduce scan out --apodization hann", 1, "is written apodization=VALUE"),
        ("reduce scan out apodization hann", 1, "is written as apodization=hann"),
        ("plot spectra.fits --range 340,352", 1, "add --ghz"),
        ("fit spectra.fits 12 --ghz", 1, "whose band is 239.834 to 479.668 GHz"),
    ],
)
def test_the_cause_is_named(command, status, said):
    run = CliRunner().invoke(app, command.split(), catch_exceptions=False)
    assert (run.exit_code, said in run.stderr) == (status, True), run.stderr


def test_only_a_doubt_is_logged_as_a_warning(caplog):
    for band in (8, 16), (20, 24):
        with caplog.at_level("WARNING", "drengine"):
            drengine.reduce("scan", band=band)
        assert bool(caplog.messages) == (band[0] == 20)
    assert "20 to 24" in caplog.messages[-1]


def test_a_transposed_cube_and_swapped_arguments_are_named():
    with pytest.raises(drengine.BadDataError, match="samples belong on the first axis"):
        drengine.reduce({"signal": np.tile(SIGNAL, (3, 1)), "position": OPD_CM})
    with pytest.raises(drengine.BadParameterError, match="and then a path"):
        drengine.write("out", drengine.read("scan"))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_bytes_that_overflow_as_floats_are_named():
    signal = np.frombuffer(np.random.default_rng(82).bytes(1200 * 24), "f4").reshape(1200, 2, 3)
    with pytest.raises(drengine.BadDataError, match="check its type and byte order"):
        drengine.reduce({"signal": signal, "position": np.linspace(-1, 3, 1200)})


def test_files_whose_positions_have_their_own_clock_keep_it_when_joined():
    time = np.arange(4000.0)
    opd, bands = fringes.STEP * (time - 1000 + 20 * np.sin(time / 90)), [(1.0, 1500, 200)]
    whole = {"signal": fringes.analytic(opd, bands).real, "time": time}
    whole |= {"position": np.roll(opd, -30), "position_time": time + 30}
    whole["position"][-30:] = np.nan
    parts = [
        {name: one[rows] for name, one in whole.items()} for rows in np.split(np.arange(4000), 2)
    ]
    np.testing.assert_array_equal(
        drengine.reduce(parts)["spectrum"], drengine.reduce(whole)["spectrum"]
    )
