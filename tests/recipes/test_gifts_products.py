"""GIFTS's filter, its decimated interferograms, and what its calibration finds on the way."""

from functools import cache

import numpy as np
import pytest
import scipy.signal
from scipy.interpolate import CubicSpline

import drengine
from drengine import BadDataError, BadParameterError
from drengine.simulate import simulate_gifts
from drengine.simulate.gifts import BANDS, STEP_CM, TEMPERATURES_K, blackbody
from tests.recipes import test_gifts
from tests.recipes.test_gifts import VIEWS, quiet

calibrate = test_gifts.calibrate
NO_STIMS = {"stim_on": None, "stim_off": None}


@cache
def linear(band):
    return simulate_gifts(band, (2, 3), 2, noise=1e-6, non_linearity=0)


def decimated(made, band, factor, turns_back=False):
    """By SciPy's windowed filter, in order of time, as an instrument would."""
    low, high = STEP_CM * np.array(BANDS[band])
    taps = scipy.signal.firwin(201, (high - low) / 2 + 0.02, window=("kaiser", 10), fs=1)
    taps = taps * np.exp(1j * np.pi * (low + high) * np.arange(-100, 101))

    def filtered(scans):
        scans = np.array([scans[0], scans[1, :: -1 if turns_back else 1]], np.float64)
        scans -= scans.mean(axis=1, keepdims=True)
        return scipy.signal.fftconvolve(scans, taps[None, :, None, None], "same", 1)[:, ::factor]

    position = made.dataset["position"]
    position = np.array([position, position[:: -1 if turns_back else 1]])[:, ::factor]
    scene = {"signal": filtered(made.dataset["signal"]), "position": position}
    return scene, {name: filtered(made.calibration[name]) for name in VIEWS} | NO_STIMS


@pytest.mark.parametrize(
    ("band", "factor", "turns_back"), [("long_wave", 4, False), ("short_wave", 3, True)]
)
def test_complex_decimated_interferograms_give_the_scene(calibrate, band, factor, turns_back):
    made = linear(band)
    options = {"apodization": "hann", "max_opd": 0.6, "brightness_temperature": True}
    result = calibrate(made, *decimated(made, band, factor, turns_back), **options)
    expected = calibrate(made, (), NO_STIMS, **options, zero_fill=8)
    kelvin = CubicSpline(expected["wavenumber"], expected["brightness_temperature"])
    errors_k = result["brightness_temperature"] - kelvin(result["wavenumber"])
    assert np.sqrt(np.mean(errors_k**2)) < 0.02
    assert np.median(result["brightness_temperature"]) == pytest.approx(275, abs=0.1)
    assert not result.warnings


def test_complex_interferograms_that_cannot_be_right_are_refused(calibrate):
    made = linear("long_wave")
    scene, views = decimated(made, "long_wave", 4)
    with pytest.raises(BadDataError, match="mirror image"):
        calibrate(made, scene | {"signal": scene["signal"].conj()}, views)
    with pytest.raises(BadDataError, match="both be complex"):
        calibrate(made, scene, views | {"hot": views["hot"].real})
    with pytest.raises(BadParameterError, match="need band"):
        calibrate(made, scene, views | {"band": None})


@pytest.mark.parametrize(
    ("settings", "ripple", "leak"),
    [
        ({"decimation": 4, "filter_ripple": 0.02, "filter_leak": 1e-3}, 0.02, 1e-3),
        ({"filter_length": 130}, 1e-3, 1e-5),
    ],
)
def test_the_filter_is_as_it_was_asked_for(calibrate, settings, ripple, leak):
    edges = {"filter_passband": (660, 1150), "filter_stopband": (540, 1270)}
    result = calibrate(quiet(), keep_calibration=True, **edges, **settings)
    taps, sigma = result["filter_taps"], np.arange(-660.0, 2470)
    gain = np.abs(scipy.signal.freqz(taps, worN=sigma, fs=1 / STEP_CM)[1])

    assert len(taps) == settings.get("filter_length", len(taps))
    assert ripple / 10 < np.abs(gain[(sigma >= 660) & (sigma <= 1150)] - 1).max() < 1.01 * ripple
    assert leak / 10 < gain[(sigma <= 540) | (sigma >= 1270)].max() < 1.01 * leak
    assert quiet().error_k(result).max() < 0.1
    assert not result.warnings


def test_a_filter_that_cannot_do_its_job_is_refused_or_doubted(calibrate):
    for settings, message in [
        ({"filter_length": 31}, "even"),
        ({"filter_passband": (700, 1100)}, "must hold the band"),
        ({"filter_stopband": (700, 1300)}, "outside filter_passband"),
        ({"filter_stopband": (100, 1700), "decimation": 5}, "nothing folds"),
        ({"noise_samples": 4000}, "off the burst"),
    ]:
        with pytest.raises(BadParameterError, match=message):
            calibrate(quiet(), **settings)
    assert "give more taps" in calibrate(quiet(), decimation=5, filter_length=40).warnings[0]


def test_the_calibrations_steps_are_written_and_true(calibrate, tmp_path):
    made = simulate_gifts(shape=(2, 3), scans=1, reference_scans=25, noise=2e-6, non_linearity=0)
    hot = made.calibration["hot"].copy()
    hot += np.random.default_rng(0).normal(0, 2e-6 * 4000 * np.sqrt(8), hot.shape)
    hot[7] *= 1.0001
    result = calibrate(made, (), {"hot": hot} | NO_STIMS, keep_calibration=True)
    result = drengine.read(drengine.write(result, tmp_path / "all.sdf"))
    sigma = result["wavenumber"][:, None, None]
    passed = 0.92 + 0.02 * np.cos(sigma / 90)
    glow = (1 - passed) * blackbody(sigma, 240)

    def assert_near(name, truth, share):
        assert np.abs(result[name] / truth - 1).max() < share, name

    assert_near("fore_optics_gain", passed, 1e-3)
    assert_near("fore_optics_offset", glow, 0.03)
    for view, times in ("hot", 3), ("ambient", 1):
        outer = blackbody(sigma, TEMPERATURES_K[f"extended_{view}"])
        assert_near(f"extended_{view}_radiance", passed * outer + glow, 1e-3)
        assert_near(f"{view}_scan_radiance", blackbody(sigma, TEMPERATURES_K[view]), 3e-3)
        scatter = result[f"{view}_scan_radiance"].std(axis=0, ddof=1, dtype=np.float64)
        assert_near(f"{view}_nesr", scatter, 1e-3)
        truth = times * passed * made.nesr(result["wavenumber"])
        rough, smooth = (result[f"{view}_nesr{end}"] / truth for end in ("", "_smoothed"))
        assert smooth.mean() == pytest.approx(1, abs=0.03)
        assert smooth.std() < 0.4 * rough.std()
    assert result["hot_scan_radiance"].mean(axis=(1, 2, 3)).argmax() == 7


def test_each_scans_phase_is_the_one_put_in(calibrate):
    opd_cm, sigma = STEP_CM * np.arange(-1024, 1025), np.arange(550.0, 1250, 0.5)

    def phase(sigma, way):
        return way * 0.3 + 0.4 * ((sigma - 900) / 200) ** 2

    def scans(kelvin):
        light = np.exp(-(((sigma - 900) / 250) ** 8)) * blackbody(sigma, kelvin)
        angles = 2 * np.pi * np.outer(opd_cm, sigma)
        both = [(np.cos(angles + phase(sigma, way)) @ light)[::way] for way in (-1, 1)]
        return np.array(both)[..., None, None]

    tables = dict.fromkeys(quiet().calibration.arrays) | {"hot": scans(300), "ambient": scans(260)}
    result = calibrate(
        quiet(),
        {"signal": scans(280), "position": [opd_cm[::-1], opd_cm]},
        tables,
        **{"hot_temperature": 300, "ambient_temperature": 260, "band": (750, 1050)},
        keep_calibration=True,
    )
    truth = [phase(result["wavenumber"], way) for way in (-1, 1)]
    for name in "scan_phase", "hot_scan_phase", "ambient_scan_phase":
        np.testing.assert_allclose(result[name][..., 0, 0], truth, atol=2e-3)
    assert "fore_optics_gain" not in result
    assert "hot_nesr" not in result


def test_a_laser_on_its_own_clock_serves_the_scene_and_its_views(calibrate):
    made = linear("long_wave")
    time_s, clock_s = np.arange(4096.0), np.arange(-3, 4099, 1 / 25.31)
    angle = 2 * np.pi * 3 * clock_s
    scene = {"position": None, "time": time_s, "position_time": clock_s}
    scene["laser"] = np.column_stack((np.cos(angle), np.sin(angle)))
    result = calibrate(made, scene, laser_wavelength_nm=1064, apodization="hann")
    expected = calibrate(made, apodization="hann", zero_fill=8)
    truth = CubicSpline(expected["wavenumber"], expected["spectrum"])(result["wavenumber"])
    np.testing.assert_allclose(result["spectrum"], truth, rtol=2e-3)
