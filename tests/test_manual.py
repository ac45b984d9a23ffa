"""The manual's reference is current, and its tutorials and examples do what they say.

`make docs` checks its links.
"""

import csv
import re
import shlex

import numpy as np
import pytest
from typer.testing import CliRunner

import drengine
from drengine.cli import app
from drengine.model.units import GHZ_PER_WAVENUMBER
from tools import reference, tutorials
from tools.tutorials import PROJECT

PAGES = sorted([*PROJECT.glob("docs/**/*.md"), *PROJECT.glob("protocols/*.md")])


def follow(name, folder):
    """Runs the tutorial. It must print what the page quotes, and draw what the page shows."""
    printed = without_numbers(tutorials.run(name, folder))
    for _, quoted in tutorials.blocks(name, "text"):
        for line in quoted.splitlines():
            assert without_numbers(line) in printed
    if name != "operator":  # Its pictures are diagrams, a screenshot, and one of ORAC-DR's.
        assert all(list(folder.rglob(one.name)) for one in tutorials.pictures(name))


def without_numbers(text):
    return re.sub(r"-?\d[\d.]*", "0", text)


def fitted_line(name, table):
    """Its numbers, which must be those that the page quotes."""
    [line] = csv.DictReader(table.read_text().splitlines())
    [quoted] = csv.DictReader(tutorials.blocks(name, "text")[-1][1].splitlines())
    for column, value in quoted.items():
        assert float(line[column]) == pytest.approx(float(value), rel=2e-3)
    return {column: float(line[column]) for column in quoted}


def assert_within_two_sigma(line, **truth):
    for name, value in truth.items():
        assert line[name] == pytest.approx(value, abs=2 * line[f"{name}_error"])


def test_the_astronomer_measures_the_line_that_was_put_in(tmp_path):
    follow("astronomer", tmp_path)
    sigma_ghz = 0.06 * GHZ_PER_WAVENUMBER
    assert_within_two_sigma(
        fitted_line("astronomer", tmp_path / "night" / "line.csv"),
        centre=11.62 * GHZ_PER_WAVENUMBER,
        area=40 * np.sqrt(2 * np.pi) * sigma_ghz,
        width=np.sqrt(8 * np.log(2)) * sigma_ghz,
    )


def test_the_laboratory_measures_the_films_band(tmp_path):
    follow("laboratory", tmp_path)
    assert_within_two_sigma(
        fitted_line("laboratory", tmp_path / "band.csv"),
        centre=1730,
        area=-0.6 * 25 * np.sqrt(np.pi),
        width=50 * np.sqrt(np.log(2)),
    )


def test_the_operator_gets_spectra_from_a_daemon(tmp_path):
    follow("operator", tmp_path)
    found, expected = (
        drengine.read(tmp_path / "data/spectra"),
        drengine.reduce(tmp_path / "data/scan"),
    )
    np.testing.assert_array_equal(found["spectrum"], expected["spectrum"])
    cubes = list(tmp_path.rglob("gs*_reduced.sdf"))
    assert len(cubes) == (2 if tutorials.ORACDR_SETUP else 0)


@pytest.mark.parametrize("name", ["migrating", "python", "lasers"])
def test_examples_run_as_written(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (PROJECT / "docs" / f"{name}.md").read_text()
    commands = re.findall(r"^drengine ((?:simulate|reduce|inspect|plot) .*)", text, re.MULTILINE)
    programs = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    assert commands or programs
    for command in commands:
        run = CliRunner().invoke(app, shlex.split(command, comments=True))
        assert run.exit_code == 0, run.output
    for program in programs:
        exec(program, {})


def test_the_reference_is_current():
    for path, text in reference.pages().items():
        assert path.read_text() == text, "run: make reference"


def test_the_readme_lists_every_page():
    readme = (PROJECT / "README.md").read_text()
    assert [one.name for one in PAGES if f"({one.relative_to(PROJECT)})" not in readme] == []


def test_every_file_of_code_that_a_page_names_exists():
    named = r"`((?:drengine|tests|deploy|benchmarks)/[\w/.]+\.py)`"
    for page in *PAGES, PROJECT / "CONTRIBUTING.md":
        for path in re.findall(named, page.read_text()):
            assert (PROJECT / path).exists(), f"{page.name} names {path}"
