import os
import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

import drengine
from drengine import formats, recipes
from drengine.cli import app
from drengine.frontends.web.encoding import _extremes
from drengine.look.figure import draw
from drengine.look.subject import Subject
from drengine.model.errors import BadDataError

STEP_CM, BAND = 0.01, (6.0, 14.0)


def burst(position, zpd_cm, phase_rad):
    """A Gaussian band about 10 cm-1 whose phase is `phase_rad` - 2 pi sigma `zpd_cm`."""
    opd = position - zpd_cm
    return np.exp(-((6 * opd) ** 2)) * np.cos(2 * np.pi * 10 * opd + phase_rad)


def subject_of(arrays, **parameters):
    dataset = drengine.Dataset.of(arrays)
    result = drengine.reduce(dataset, **parameters)
    return Subject(result, lambda: recipes.tracer(dataset, result, formats.FileReader()))


@pytest.mark.parametrize("side", [1, -1], ids=["long side after", "long side before"])
def test_a_trace_shows_the_glitches_and_the_phase_that_were_put_in(side):
    position = side * STEP_CM * np.arange(-400, 1500)
    signal = burst(position[:, None], np.array([0, 0.02]), 0.4)
    signal += np.random.default_rng(0).normal(5, 1e-4, signal.shape)
    signal[[700, 1200], 1] += 0.3, -0.2
    subject = subject_of({"signal": signal, "position": position})
    clean, struck = (subject.pixel(index).trace for index in range(2))

    assert not clean.is_glitch.any()
    order = np.argsort(side * struck.opd_cm[struck.is_glitch])
    np.testing.assert_allclose(struck.opd_cm[struck.is_glitch][order], position[[700, 1200]])
    np.testing.assert_allclose(struck.samples[struck.is_glitch][order], [0.3, -0.2], atol=1e-3)
    (phase,) = struck.phases
    middle = np.abs(phase.wavenumber - 10) < 2
    expected = 0.4 - 2 * np.pi * phase.wavenumber[middle] * 0.02
    for found in phase.measured, phase.fitted:
        np.testing.assert_allclose(np.exp(1j * found[middle]), np.exp(1j * expected), atol=0.01)


@pytest.mark.parametrize(("shape", "rows"), [((), (1, 1)), ((66,), (8, 9)), ((2, 3), (2, 3))])
def test_maps_keep_the_pixels_in_order_for_any_shape(shape, rows):
    position, gains = STEP_CM * np.arange(-300, 300), 1 + np.arange(np.prod(shape)).reshape(shape)
    signal = np.multiply.outer(burst(position, 0, 0), gains)
    subject = subject_of({"signal": signal, "position": position}, band=BAND)
    power = subject.maps[0].values

    assert power.shape == rows
    np.testing.assert_allclose(power.flat[: gains.size] / power.flat[0], gains.ravel(), rtol=1e-4)
    assert subject.brightest_pixel == gains.size - 1
    (curve,) = draw(subject, [0], "$\\bad$", in_ghz=True).axes[-1].lines
    assert curve.get_xdata()[curve.get_ydata().argmax()] == pytest.approx(299.8, abs=3)


def test_a_dead_pixel_can_be_looked_at():
    position = STEP_CM * np.arange(-300, 300)
    signal = np.outer(burst(position, 0, 0), [1, 0, np.nan])
    subject = subject_of({"signal": signal, "position": position})
    assert [subject.pixel(index).flags for index in range(3)] == [[], ["dead"], ["dead"]]
    assert [name for name, _ in subject.maps[-1].classes] == ["dead", "no flag"]
    assert draw(subject, [1, 2], "", in_ghz=False).axes


def test_another_input_is_not_traced(data):
    result = drengine.reduce(data / "legacy" / "continuum")
    scan = drengine.read(data / "legacy" / "continuum")
    other = drengine.Dataset({**scan.arrays, "signal": scan["signal"][:, 0]})
    with pytest.raises(BadDataError, match="is not what"):
        recipes.tracer(other, result, formats.FileReader())


def test_a_long_curve_keeps_its_peaks():
    values = np.zeros(1_000_003)
    values[[7, 500_001, -1]] = 3, -2, 1
    kept = values[_extremes(values)]
    assert len(kept) <= 200_000
    assert kept[kept != 0].tolist() == [3, -2, 1]


def plot(*words):
    return CliRunner().invoke(app, ["plot", *map(str, words)])


def test_plot_finds_the_input_or_says_why_not(folder, tmp_path):
    spectra = drengine.write(drengine.reduce(folder / "in"), folder / "out.fits")
    moved = shutil.move(folder, tmp_path / "moved")

    def words(*options):
        assert plot(moved / spectra.name, tmp_path / "a.svg", *options).exit_code == 0
        return (tmp_path / "a.svg").read_text()

    assert "No interferogram" not in words("--pixel", "1,2")
    os.utime(moved / "in.sdf", (2**32, 2**32))
    assert "is newer than the spectra" in words().replace(" -->", " ")
    assert "No interferogram" not in words("--input", moved / "in")


@pytest.mark.parametrize(("name", "start"), [(None, b"\x89PNG"), ("a.PDF", b"%PDF")])
def test_plot_reduces_a_raw_file_first(folder, name, start):
    run = plot(folder / "in", *([folder / name] if name else []), "--ghz", "--range", "100,500")
    assert run.stdout == f"{folder / (name or 'in.png')}\n"
    assert (folder / (name or "in.png")).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["out.sdf"], "must end in .png"),
        (["--pixel", "2,0"], "no pixel '2,0'; the last is 1,2"),
        (["--pixel", "1"], "no pixel '1'"),
        (["--range", "5,1"], "LOW < HIGH"),
    ],
)
def test_plot_names_a_mistake(folder, words, cause):
    run = plot(folder / "in", *words)
    assert run.exit_code == 1
    assert cause in run.stderr
