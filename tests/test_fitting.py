"""Line fits, against closed forms and a real spectrum."""

import csv

import numpy as np
import pytest
from astropy.io import fits
from typer.testing import CliRunner

import drengine
from drengine.cli import app
from drengine.model.provenance import Provenance
from drengine.steps.spectra.line_shape import line_shape_of
from tests.trials.blends import WINDOWS, misses
from tests.trials.scenes import window

OPD = np.arange(1025) / 1024


def spectrum(lines, continuum=lambda x: 5 + 0 * x, apodization="none", fill=4, seed=0, **arrays):
    """With a resolution and noise of 1. Lines are (centre, area) or (centre, area, sigma)."""
    fringes = np.sqrt(2048) * np.random.default_rng(seed).standard_normal(len(OPD)) / 1024
    fringes += np.fft.irfft(continuum(np.arange(8193) / 8))[: len(OPD)] * 16 / 8
    for centre, area, *sigma in lines:
        envelope = np.exp(-((np.pi * OPD * sum(sigma)) ** 2) / 2)
        fringes += area / 512 * np.cos(np.pi * OPD * centre) * envelope
    fringes[[0, -1]] /= 2
    values = np.fft.rfft(fringes * WINDOWS[apodization](OPD), 2048 * fill).real
    made = {"wavenumber": np.arange(len(values)) / fill, "spectrum": values}
    made |= {
        "resolution": np.ones(1),
        "variance": 0 * values + np.mean(WINDOWS[apodization](OPD) ** 2),
    }
    return drengine.Dataset({k: v for k, v in (made | arrays).items() if v is not None})


def assert_found(lines, truth, sigmas=3.5):
    for line, (centre, area, *_) in zip(lines, truth, strict=True):
        assert abs(line.centre - centre) < sigmas * line.centre_error < 2
        assert abs(line.area - area) < sigmas * line.area_error < abs(area)


@pytest.mark.long
def test_the_errors_of_blends_are_one_sigma():
    within = np.abs(np.concatenate([misses(seed)[0] for seed in range(40)])) < 1
    assert within.mean(axis=0) == pytest.approx([0.68, 0.68], abs=0.12)


@pytest.mark.parametrize("offset", [0, -0.5, 1, 1.43, -2.46])
@pytest.mark.parametrize("area", [80, -80])
def test_a_lone_guess_is_not_caught_on_a_side_lobe(offset, area):
    fit = drengine.fit_spectrum(spectrum([(500.2, area)], fill=1), [round(500.2 + offset, 1)])
    assert_found(fit.lines, [(500.2, area)])
    assert bool(fit.warnings) == (abs(offset) > 1.5)


@pytest.mark.parametrize("shift", [-1, 0.7])
@pytest.mark.parametrize("apodization", ["none", "hann"])
def test_a_weak_line_beside_a_strong_one_keeps_its_place_in_the_order(shift, apodization):
    truth = [(506.6, 900), (500.0, 60), (502.7, 3000)]
    result = spectrum(truth, apodization=apodization)
    guesses = [centre + shift for centre, _ in truth]
    assert_found(drengine.fit_lines(result, guesses, apodization=apodization), truth)


@pytest.mark.parametrize("neighbour", [502.4, 497.3, 509.5, 521.5])
def test_a_strong_line_that_was_not_asked_for_does_no_harm(neighbour):
    fit = drengine.fit_spectrum(spectrum([(500, 30), (neighbour, 1000)]), [500.2])
    assert_found(fit.lines, [(500, 30)])
    assert [one.centre for one in fit.other_lines] == pytest.approx([neighbour], abs=0.1)


@pytest.mark.parametrize("has_variance", [True, False])
@pytest.mark.parametrize("edges", [(492, 509), (495, 600), (400, 513)])
def test_the_default_range_leaves_out_a_filters_edges(edges, has_variance):
    options = {} if has_variance else {"variance": None}
    result = spectrum([(500, 30)], lambda x: 300 * window(x, *edges, 1), **options)
    fit = drengine.fit_spectrum(result, [500.2])
    assert_found(fit.lines, [(500, 30)])
    assert edges[0] < fit.axis[0] < fit.axis[-1] < edges[1]
    assert fit.lines[0].area_error < 2


def test_a_line_that_is_not_there_has_no_bias():
    fits = [drengine.fit_spectrum(spectrum([], seed=seed), [500]) for seed in range(30)]
    pulls = [one.lines[0].area / one.lines[0].area_error for one in fits]
    assert np.sqrt(np.mean(np.square(pulls))) < 1.4
    assert sum("no line stands clear" in "".join(one.warnings) for one in fits) > 24


@pytest.mark.parametrize("sigma", [0.4, 1.5, 4, 9])
def test_a_resolved_line_is_not_passed_off_as_a_sinc(sigma):
    result = spectrum(truth := [(500, 300 * (1 + sigma), sigma)])
    assert drengine.fit_spectrum(result, [500.3]).warnings
    fit = drengine.fit_spectrum(result, [500.3], shape="sinc_gauss")
    assert_found(fit.lines, truth)
    assert fit.lines[0].width == pytest.approx(2.3548 * sigma, abs=3.5 * fit.lines[0].width_error)
    assert (fit.warnings, fit.lines[0].width_limit) == ((), 0)


@pytest.mark.parametrize("area", [0, 8, 1e4])
def test_an_unresolved_width_is_an_upper_limit(area):
    [line] = drengine.fit_lines(spectrum([(500, area)]), [500.1], shape="sinc_gauss")
    assert line.width == 0 < line.width_error < line.width_limit < {0: 20, 8: 5, 1e4: 0.1}[area]
    assert line.area == pytest.approx(area, abs=3.5 * line.area_error)
    assert line.area_error < 6


def test_tied_lines_share_a_velocity_and_a_width():
    rest = np.array([300, 303, 600, 900])
    truth = [(one * 1.002, area, 0.6) for one, area in zip(rest, (200, 15, 90, 40), strict=True)]
    result = spectrum(truth, lambda x: 50 * np.sin(x / 200))
    lines = drengine.fit_lines(result, rest, shape="sinc_gauss", tie=["shift", "width"])
    assert_found(lines, truth)
    assert np.ptp([one.centre for one in lines] / rest) < 1e-9
    assert len({one.width for one in lines}) == 1


@pytest.mark.parametrize("fill", [1, 2, 5])
def test_the_noise_shows_a_resolution_that_is_not_recorded(fill):
    fit = drengine.fit_spectrum(spectrum([(500.3, 20)], fill=fill, resolution=None), [500])
    assert fit.resolution == pytest.approx(1, rel=0.005)
    assert "not recorded" in fit.warnings[0]


@pytest.mark.parametrize("fill", [1, 4])
def test_an_apodized_spectrum_with_no_record_is_refused(fill):
    result = spectrum([(500.3, 20)], apodization="hann", fill=fill, resolution=None)
    with pytest.raises(drengine.BadDataError, match="--resolution"):
        drengine.fit_lines(result, [500])
    assert_found(drengine.fit_lines(result, [500], resolution=1, apodization="hann"), [(500.3, 20)])


@pytest.mark.parametrize("has_variance", [True, False])
def test_a_line_of_herschel_taken_as_arrays(public_data, has_variance):
    table = fits.getdata(public_data / "recordings/1342238709_HR_spectrum_point.fits", "SLWC3")
    arrays = {"wavenumber": table["wave"] / 29.9792458, "spectrum": table["flux"]}
    arrays |= {"variance": table["error"] ** 2} if has_variance else {}
    fit = drengine.fit_spectrum(drengine.Dataset.of(arrays), [817.1], ghz=True)
    assert fit.resolution == pytest.approx(1.184, rel=0.01)
    assert abs(fit.lines[0].area - 0.297) < fit.lines[0].area_error < 0.13


@pytest.mark.parametrize("extension", ["fits", "sdf", "npz", "csv"])
def test_the_command_fits_an_apodized_cube_with_off_axis_pixels(tmp_path, extension):
    factors, opd_cm = np.array([[1, 0.9], [0.8, 1]]), 0.01 * np.arange(-500, 501)
    signal = np.cos(2 * np.pi * 10.03 * opd_cm[:, None, None] * factors)
    signal += np.random.default_rng(1).normal(0, 0.02, signal.shape)
    signal[:, 1, 1] = 0
    np.savez(tmp_path / "axis.npz", off_axis=factors)
    result = drengine.reduce(
        {"signal": signal, "position": opd_cm},
        calibration=tmp_path / "axis.npz",
        **{"phase": "none", "scale": "density", "zero_fill": 2, "apodization": "hamming"},
    )
    path, maps, plot = (tmp_path / one for one in (f"in.{extension}", "maps.fits", "fit.png"))
    drengine.write(result, path)
    done = CliRunner().invoke(
        app, ["fit", str(path), "10", "--maps", str(maps), "--plot", str(plot)]
    )
    rows = list(csv.DictReader(done.stdout.splitlines()))
    assert [row["pixel"] for row in rows] == ["0 0", "0 1", "1 0"]
    assert "warning" not in done.stderr
    np.testing.assert_allclose(fits.getdata(maps, "AREA"), [[[0.5, 0.5], [0.5, np.nan]]], rtol=0.01)
    np.testing.assert_allclose(drengine.read(maps)["centre"].ravel()[:3], 10.03, atol=1e-3)
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_the_sinc_gaussian_is_the_transform_of_a_cut_gaussian():
    offsets, opd = np.linspace(-30, 30, 77), np.linspace(0, 1 / 2.4, 20_001)
    waves = np.exp(-2 * (np.pi * 0.9 * opd) ** 2) * np.cos(2 * np.pi * np.outer(offsets, opd))
    shape = line_shape_of("none").with_slopes(offsets / 1.2, (0.9 / 1.2) ** 2)[0] / 1.2
    np.testing.assert_allclose(shape, 2 * np.trapezoid(waves, opd), atol=1e-7)


@pytest.mark.parametrize("zero_fill", [1, 4])
@pytest.mark.long
def test_fitted_lines_scatter_as_their_errors_say(zero_fill):
    opd_cm = 0.01 * np.arange(-500, 501)
    fringes = np.cos(2 * np.pi * 10.03 * opd_cm) * np.exp(-2 * (np.pi * 0.06 * opd_cm) ** 2)
    signal = fringes[:, None] + np.random.default_rng(1).normal(0, 0.05, (1001, 30))
    result = drengine.reduce(
        {"signal": signal, "position": opd_cm},
        phase="none",
        deglitch=0,
        scale="density",
        zero_fill=zero_fill,
    )
    lines = [
        drengine.fit_lines(result, [10.1], (pixel,), shape="sinc_gauss")[0] for pixel in range(30)
    ]

    for name, truth in ("centre", 10.03), ("area", 0.5), ("width", 0.06 * 2.3548):
        misses = [(getattr(line, name) - truth) / getattr(line, f"{name}_error") for line in lines]
        assert np.sqrt(np.mean(np.square(misses))) == pytest.approx(1, abs=0.35)


def test_lines_that_cannot_be_fitted_are_refused(data):
    plain = drengine.reduce(data / "legacy" / "lines")
    for rectifier in {"absolute": True}, {"phase": "magnitude"}:
        rectified = drengine.reduce(data / "legacy" / "lines", **rectifier)
        with pytest.raises(drengine.BadDataError, match="not sincs"):
            drengine.fit_lines(rectified, [10], (0, 0))
    with pytest.raises(drengine.BadParameterError, match="only shift and width"):
        drengine.fit_lines(plain, [10], (0, 0), tie=["area"])
    with pytest.raises(drengine.BadParameterError, match="a line at 300 cannot be fitted"):
        drengine.fit_lines(plain, [300], (0, 0))
    with pytest.raises(drengine.BadParameterError, match="no pixel"):
        drengine.fit_lines(plain, [10], (0, 9))


def test_a_line_on_a_high_polynomial_is_fitted_within_the_band():
    ghz = np.arange(500, 1500, 0.3)
    across = (ghz - 1000) / 400
    spectrum = np.where(np.abs(across) < 1.01, 2 + across**6 + 5 * np.sinc((ghz - 1395) / 1.2), 0)
    arrays = {"wavenumber": ghz / 29.9792458, "spectrum": spectrum}
    band = {"band": [600 / 29.9792458, 1400 / 29.9792458], "zero_fill": 4}
    result = drengine.Dataset(arrays, provenance=Provenance("", band, {}, ()))
    for options in {"degree": 2}, {"degree": 6, "span": (600, 1400)}:
        [line] = drengine.fit_lines(result, [1395.2], ghz=True, **options)
        assert (line.centre, line.area) == pytest.approx((1395, 5 * 1.2), rel=1e-4)


def test_a_blend_within_the_resolution_is_named_and_its_errors_allow_for_it():
    truth = [(500, 30), (500.5, 30)]
    for seed in range(12):
        fit = drengine.fit_spectrum(spectrum(truth, seed=seed), [500, 500.5])
        assert max(abs(one.area - 30) / one.area_error for one in fit.lines) < 4
        assert fit.warnings


def test_what_the_errors_leave_out_is_said():
    result = spectrum([(500, 3000)], scale_error=np.array(0.2))
    result["variance"][1998:2003] *= 10
    result["variance"][2020] = np.inf
    result["spectrum"][2020] = 1e4
    fit = drengine.fit_spectrum(result, 500, resolution=1.021)
    assert fit.lines[0].scale_error == 0.2
    for words in "recorded as 1", "uncertain by 20.0%", "may be pickup":
        assert any(words in one for one in fit.warnings)
    assert fit.spectrum.max() < 5e3
    with pytest.raises(drengine.BadParameterError, match="far finer"):
        drengine.fit_lines(result, [500], resolution=1e-9)
