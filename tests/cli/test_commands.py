import re

import numpy as np
import pytest
from typer.testing import CliRunner

import drengine
from drengine.cli import app


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*words, status=0):
    result = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_simulate_convert_reduce_inspect():
    run("simulate", "scan", "--rows=2", "--columns=3", "--scene=lines")
    run("convert", "scan", "scan.npz")
    assert run("reduce", "scan", "a", "zero_fill=2").stdout.strip().endswith("a.sdf")
    assert "sizes used" in run("reduce", "scan.npz", "b.npz", "zero_fill=2").stderr
    assert np.array_equal(drengine.read("a")["spectrum"], np.load("b.npz")["spectrum"])
    description = run("inspect", "a").stdout
    assert "zero_fill=2" in description
    assert "DEGLITCHED=6" in description
    assert "FTS_WN_FACTOR" in run("inspect", "--tree", "a").stdout


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["reduce", "absent", "out"], "NOT_FOUND.*absent.sdf"),
        (["reduce", "scan", "scan.sdf"], "could overwrite the input"),
        (["reduce", "scan", "out", "dsSize=many"], "dsSize must be an integer"),
        (["reduce", "scan", "out", "zero_fill=2", "hann"], "expected NAME=VALUE"),
        (["reduce", "scan", "zero_fill=2"], "and then the output"),
        (["reduce", "other", "scan"], "scan.sdf holds interferograms"),
        (["convert", "scan", "nowhere/out"], "no folder"),
    ],
)
def test_a_failure_is_one_line(words, cause):
    run("simulate", "scan", "--rows=1", "--columns=1")
    [line] = run(*words, status=1).stderr.splitlines()
    assert re.search(cause, line)


def test_a_table_of_spectra_can_be_inspected_though_it_has_no_flags():
    run("simulate", "scan", "--rows=1", "--columns=1")
    run("reduce", "scan", "spectra.csv")
    assert "phase correction: ran, forman" in run("inspect", "spectra.csv").stdout


def test_parameters_are_explained_by_any_of_their_names():
    assert run("parameters", "DSSIZE").stdout.startswith("ds_length=300  (or dsSize)\n    Samples")
    assert "responsivity_limits=0.8,1.2  (for gifts)" in run("parameters").stdout


@pytest.mark.long
def test_demo(tmp_path):
    printed = run("demo", "here").stdout
    assert float(re.findall(r"has (\S+) of its true flux", printed)[0]) == pytest.approx(
        1, abs=0.03
    )
    assert (tmp_path / "here" / "demo.png").read_bytes().startswith(b"\x89PNG")
