"""What is derived from a recipe's list of stages: the listing, the record, and `keep`."""

import logging
import re
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import drengine
from drengine import BadParameterError, Parameters
from drengine.cli import app
from drengine.recipes import RECIPES
from drengine.recipes.stage import PixelStage, key_of
from drengine.simulate import simulate_gifts, simulate_observation, simulate_scan, simulate_spire
from tests.recipes import fringes

OF_THE_RUNNER = {"recipe", "threads", "memory_limit", "keep"}


def listed(recipe):
    run = CliRunner().invoke(app, ["steps", recipe])
    assert run.exit_code == 0
    return re.findall(r"^\w+$", run.stdout, re.MULTILINE)


@pytest.fixture(params=RECIPES)
def example(request, tmp_path):
    if request.param == "fts2":
        return simulate_observation(shape=(3, 7), scans=4).dataset, {"recipe": "fts2"}
    if request.param == "gifts":
        made = simulate_gifts(shape=(3, 7), samples=512)
    else:
        made = simulate_spire("low", (2, 1))
    calibration = drengine.write(made.calibration, tmp_path / "calibration.npz")
    return made.dataset, {"recipe": request.param, "calibration": calibration}


def test_every_parameter_belongs_to_a_stage():
    read = {name for recipe in RECIPES.values() for name in recipe.parameters}
    assert read == Parameters.model_fields.keys() - OF_THE_RUNNER


@pytest.mark.parametrize("recipe", RECIPES)
def test_the_manual_has_the_same_stages_in_the_same_order(recipe):
    page = (Path(__file__).parents[2] / "docs" / "method" / f"{recipe}.md").read_text()
    sections = re.findall(r"^### `(\w+)`$(.*?)(?=^##|\Z)", page, re.MULTILINE | re.DOTALL)
    assert [name for name, _ in sections] == listed(recipe)
    for name, text in sections:
        is_described = "**Source:**" in text and "**When it fails:**" in text
        assert is_described or (recipe != "fts2" and "(fts2.md#" in text), name


def test_an_unknown_recipe_is_named():
    assert "fts2, gifts, spire, not 'pacs'" in CliRunner().invoke(app, ["steps", "pacs"]).stderr


def test_the_record_times_the_stages_in_order_and_a_file_keeps_that(example, tmp_path):
    dataset, parameters = example
    steps = drengine.reduce(dataset, **parameters).provenance.steps
    names = [key_of(step.name) for step in steps if step.seconds is not None]
    assert names == [name for name in listed(parameters["recipe"]) if name in names]
    assert {step.name: step.seconds for step in steps}["transform"] > 0
    path = drengine.write(drengine.reduce(dataset, **parameters), tmp_path / "out.fits")
    assert re.search(
        r"transform: ran.*\[[\d.]+ ms\]", CliRunner().invoke(app, ["inspect", str(path)]).stdout
    )


@pytest.mark.parametrize("extension", ["sdf", "fits", "npz"])
def test_keeping_every_stage_changes_no_result(example, tmp_path, extension):
    dataset, parameters = example
    plain = drengine.reduce(dataset, **parameters)
    kept = drengine.reduce(dataset, keep=",".join(listed(parameters["recipe"])), **parameters)
    stored = drengine.read(drengine.write(kept, tmp_path / f"out.{extension}"))
    for name in plain:
        np.testing.assert_array_equal(stored[name], plain[name])
    ran = {step.name for step in plain.provenance.steps if step.ran}
    for stage in RECIPES[parameters["recipe"]].stages:
        if issubclass(stage, PixelStage) and stage.name in ran:
            np.testing.assert_array_equal(stored[key_of(stage.name)], kept[key_of(stage.name)])
            assert np.isfinite(kept[key_of(stage.name)]).any()
    np.testing.assert_array_equal(kept["co_adding"].squeeze(), plain["spectrum"])


@pytest.mark.parametrize("memory_limit", [None, "20MB"])
def test_kept_stages_show_what_was_done(memory_limit):
    scan = simulate_scan(shape=(5, 9), noise=1e-4).dataset
    signal = scan["signal"].copy()
    signal[2000, 1, 2] += np.ptp(signal[:, 1, 2])
    signal[:, 0, 0] = np.nan
    result = drengine.reduce(
        {"signal": signal, "position": scan["position"]},
        keep=["Reading", "deglitch", "phase correction"],
        memory_limit=memory_limit,
    )
    [read], [cleaned], [symmetric] = (
        np.asarray(result[name]) for name in ("reading", "deglitch", "phase_correction")
    )
    np.testing.assert_allclose(read, signal, atol=1e-6 * np.nanmax(np.abs(signal)))
    np.testing.assert_array_equal(result["reading_opd"], [scan["position"]])
    assert np.argwhere(np.abs(cleaned - read) > 0).tolist() == [[2000, 1, 2]]
    zero = np.abs(result["phase_correction_opd"]).argmin()
    burst = symmetric[zero - 100 : zero + 101, 1, 2]
    assert np.abs(burst - burst[::-1]).max() < 2e-3 * burst.max()


def test_keep_names_a_mistake_and_says_when_there_is_nothing(caplog):
    scan = simulate_scan(shape=(2,)).dataset
    with pytest.raises(BadParameterError, match=r"no stage 'deglich'; its stages are .*deglitch"):
        drengine.reduce(scan, keep="deglich")
    with pytest.raises(BadParameterError, match="names separated by commas"):
        drengine.reduce(scan, keep=3)
    with caplog.at_level(logging.INFO, "drengine"):
        assert "deglitch" not in drengine.reduce(scan, keep="deglitch", deglitch=0)
    assert "nothing is kept of deglitch, which was skipped" in caplog.messages


def test_the_phase_corrected_interferogram_is_the_symmetric_one():
    opd, bands = fringes.positions(400, 2000), [(1.0, 1500, 200), (0.5, 2500, 30)]
    signal = (fringes.analytic(opd - 0.3 * fringes.STEP, bands) * np.exp(0.5j)).real
    arrays = {"signal": signal, "position": opd}
    result = drengine.reduce(arrays, keep="phase_correction", phase_degree=1)
    truth = fringes.analytic(result["phase_correction_opd"], bands).real
    assert np.abs(result["phase_correction"][0] - truth).max() < 2e-3 * truth.max()
    assert not result.warnings
    [warning] = drengine.reduce(arrays, keep="phase_correction", phase="mertz").warnings
    assert "not symmetric" in warning
