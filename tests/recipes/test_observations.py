from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import drengine
from drengine import Quality
from drengine.model.errors import BadDataError, BadParameterError
from drengine.simulate import simulate_observation

OBSERVATION = simulate_observation(shape=(4, 6), dead_fraction=0, glitches=0)
SIGNAL, POSITION = OBSERVATION.dataset["signal"], OBSERVATION.dataset["position"]
SCAN_FRAMES = len(SIGNAL) // 6


def altered(header=None, **arrays):
    dataset = OBSERVATION.dataset
    cards = dataset.header if header is None else tuple(header)
    return replace(dataset, arrays={**dataset.arrays, **arrays}, header=cards)


def error_over_sigma(result, truth, band):
    in_band = (band[0] <= result["wavenumber"]) & (result["wavenumber"] <= band[1])
    squares = (result["spectrum"] - truth)[in_band] ** 2
    return np.sqrt(np.nanmean(squares) / np.nanmean(result["variance"][in_band]))


def test_the_sample_observation_needs_no_parameters(data):
    expected = np.load(data / "observation" / "fts2_sed_850.expected.npz")
    result = drengine.reduce(data / "observation" / "fts2_sed_850.sdf")
    dead, wavenumber = np.isnan(expected["density"][0]), result["wavenumber"]
    assert np.array_equal(result["quality"] & Quality.DEAD > 0, dead)
    assert np.array_equal(np.isnan(result["spectrum"]).any(axis=0), dead)
    density = CubicSpline(expected["wavenumber"], np.nan_to_num(expected["density"]))
    truth = np.where(dead, np.nan, density(wavenumber.clip(10, 13.5))) * wavenumber[1]
    error = (result["spectrum"] - truth)[(wavenumber >= 11.3) & (wavenumber <= 12.3)]
    assert np.nanmax(np.sqrt(np.mean(error**2, axis=0)) / truth.max(axis=0)) < 2e-3
    assert 0.8 < error_over_sigma(result, truth, (11.3, 12.3)) < 1.2


@pytest.mark.parametrize("filter_name", ["850", "450"])
@pytest.mark.parametrize(("travel_mm", "scans"), [(38, 6), (444, 3)])
@pytest.mark.long
def test_simulated_observations(filter_name, travel_mm, scans):
    observation = simulate_observation(filter_name, (4, 5), scans, travel_mm=travel_mm, seed=3)
    result = drengine.reduce(observation.dataset)
    assert result.provenance.sizes["scans"] == scans
    assert np.array_equal(np.isnan(result["spectrum"]).any(axis=0), np.isnan(observation.gain))
    assert np.nanmax(observation.error(result)) < 5e-3
    truth = observation.truth(result["wavenumber"])
    assert 0.8 < error_over_sigma(result, truth, observation.band) < 1.2
    assert np.nanmax(np.abs(result["zpd"] - observation.zpd_mm)) < 2e-3
    assert result["wavenumber"][1] == pytest.approx(1 / (0.4 * travel_mm), rel=0.03)


@pytest.mark.parametrize(("low_mm", "high_mm"), [(225, 300), (0, 231), (226.5, 300)])
def test_a_single_sided_observation_uses_its_long_side(low_mm, high_mm):
    kept = np.flatnonzero((low_mm < POSITION) & (high_mm > POSITION))
    result = drengine.reduce(altered(signal=SIGNAL[kept], position=POSITION[kept]))
    assert result["wavenumber"][1] == pytest.approx(1 / (0.4 * 38), rel=0.03)
    assert OBSERVATION.error(result).max() < 3e-3
    np.testing.assert_allclose(result["zpd"], OBSERVATION.zpd_mm, atol=5e-3)


def test_lag_shows_as_a_zpd_for_each_direction():
    result = drengine.reduce(OBSERVATION.dataset)
    lag_mm = (result["zpd_forward"] - result["zpd_backward"]) / 2
    np.testing.assert_allclose(lag_mm, 4.2 * 0.0063, atol=1e-3)
    assert result.units["zpd"] == "mm"


@pytest.mark.parametrize(
    ("cards", "centre_mm", "band_low"),
    [
        (["INBEAM  = 'shutter fts2'", "WAVELEN = 8.5D-4"], 228, 11.22),
        (["FTS_MODE= 'FSCAN'", "UTDATE  = 20130430", "SUBARRAY= 's8c'"], 225, 11.22),
        (["INBEAM  = 'fts2'", "FTS_CNTR=", "DATE-OBS= '2013-05-01T06:00:00'"], 228, None),
        (["FTS_CNTR= 231.5 / mm", "FILTER  = '850'"], 231.5, 11.22),
    ],
)
def test_headers_give_the_centre_and_the_band(cards, centre_mm, band_low):
    result = drengine.reduce(altered(cards, position=POSITION + (centre_mm - 228)))
    used = result.provenance.parameters
    assert (used["stage_centre"], used["band"] and used["band"][0]) == (centre_mm, band_low)
    assert OBSERVATION.error(result).max() < (2e-3 if band_low else 2e-2)


def test_parameters_stand_in_for_the_header():
    result = drengine.reduce(
        altered([], position=POSITION - 100), stage_centre=128, opd_factor=0.4, band="11.2,12.4"
    )
    assert OBSERVATION.error(result).max() < 2e-3


def test_a_burst_far_from_the_stated_centre_is_found():
    result = drengine.reduce(altered(position=POSITION + 3))
    assert OBSERVATION.error(result).max() < 2e-3
    np.testing.assert_allclose(result["zpd"], OBSERVATION.zpd_mm + 3, atol=2e-3)


@pytest.mark.parametrize("card", ["FTS_MODE= 'STEPINT'", "INBEAM  = 'fts2 pol2_wave'"])
def test_other_modes_are_refused(card):
    with pytest.raises(BadDataError, match=card[:6]):
        drengine.reduce(altered([card]))


def test_kept_scans_are_what_was_averaged():
    result = drengine.reduce(OBSERVATION.dataset, keep_scans=True, scale="density")
    each = result["scan_spectrum"].astype(float)
    assert result["scan_direction"].tolist() == [1, -1] * 3
    mean = (result["scan_weight"][:, np.newaxis] * each).sum(axis=0)
    np.testing.assert_allclose(result["spectrum"], mean, atol=1e-6)
    ratios = each.var(axis=0, ddof=1) / 6 / result["variance"]
    np.testing.assert_allclose(ratios.mean(axis=0), 1, atol=0.1)


def test_a_scan_axis_is_co_added_even_if_the_burst_wanders():
    opd_cm = 0.01 * np.arange(-400, 1200)
    offsets_cm = opd_cm - np.array([[0], [0.031], [-0.047], [0.012]])
    signal = np.exp(-np.pi * (3 * offsets_cm) ** 2) * np.cos(2 * np.pi * 10 * offsets_cm)
    signal += 1e-4 * np.random.default_rng(0).standard_normal(signal.shape)
    result = drengine.reduce(
        {"signal": signal[..., None, None], "position": opd_cm}, scale="density"
    )
    truth = np.exp(-np.pi * ((result["wavenumber"] - 10) / 3) ** 2) / 6
    np.testing.assert_allclose(result["spectrum"][:, 0, 0], truth, atol=1e-3 * truth.max())
    assert result["variance"].shape == result["spectrum"].shape
    assert not result["quality"].any()


@pytest.mark.parametrize(
    ("scans", "phase"), [(6, "forman"), (4, "forman"), (3, "forman"), (6, "mertz")]
)
def test_wide_glitches_are_outvoted_by_the_other_scans(scans, phase):
    frames = np.arange(scans * SCAN_FRAMES)
    signal = SIGNAL[frames].copy()
    offsets = frames - 1.3 * SCAN_FRAMES
    signal[:, 0, 0] += 3 * np.exp(-((offsets / 4) ** 2))
    signal[:, 0, 1] += np.exp(-((offsets / 15) ** 2)) * np.cos(0.72 * offsets)
    signal[:, 0, 2] += 4 * np.exp(-np.abs(offsets) / 6) * (offsets > 0)
    dataset = altered(signal=signal, position=POSITION[frames])
    result = drengine.reduce(dataset, phase=phase)
    assert (result["quality"][0, :3] & Quality.DEGLITCHED).all()
    assert np.count_nonzero(result["quality"] & Quality.DEGLITCHED) == 3
    error, left_in = (
        OBSERVATION.error(result),
        drengine.reduce(dataset, deglitch=0, phase=phase, weights="equal"),
    )
    assert error.max() < 2e-3
    assert (OBSERVATION.error(left_in)[0, :3] > 2 * error[0, :3]).all()


def test_a_sky_that_changes_is_no_glitch():
    signal = SIGNAL - np.nanmean(SIGNAL, axis=0)
    signal[SCAN_FRAMES : 2 * SCAN_FRAMES] *= 1.2
    result = drengine.reduce(altered(signal=signal))
    peak = np.argmax(result["spectrum"][100:, 0, 0]) + 100
    gain = result["spectrum"][peak] / OBSERVATION.truth(result["wavenumber"])[peak]
    np.testing.assert_allclose(gain, 1 + 0.2 / 6, atol=3e-3)


@pytest.mark.parametrize("value", [np.nan, 100.0])
def test_a_bolometer_that_fails_part_way_keeps_its_good_scans(value):
    signal = SIGNAL.copy()
    signal[4 * SCAN_FRAMES :, 1, 1] = value
    signal[int(0.5 * SCAN_FRAMES) :][:40, 2, 2] = np.nan
    result = drengine.reduce(altered(signal=signal))
    assert np.argwhere(result["quality"] & Quality.SCANS_LEFT_OUT).tolist() == [[1, 1], [2, 2]]
    assert OBSERVATION.error(result).max() < 2e-3


def test_pixels_without_light_invent_neither_a_zpd_nor_a_spectrum():
    random = np.random.default_rng(1)
    signal = np.concatenate((SIGNAL, 5 + 0.005 * random.standard_normal((len(SIGNAL), 20, 6))), 1)
    signal[int(0.5 * SCAN_FRAMES) + 10, 4:8] += 3
    signal[int(2.5 * SCAN_FRAMES) :][:8, 8:12] += 1
    result = drengine.reduce(altered(signal=signal))
    assert np.array_equal(result["quality"] & Quality.NO_BURST > 0, np.indices((24, 6))[0] >= 4)
    # They carry on the plane of the bright ones, which rises by 0.08 mm over those 24 pixels.
    plane_mm = -0.03 + 0.08 / 23 * np.arange(144).reshape(24, 6)
    np.testing.assert_allclose(result["zpd"][4:], plane_mm[4:], rtol=0.15, atol=5e-3)
    in_band = np.abs(result["wavenumber"] - 11.8) < 0.55
    dark, variance = result["spectrum"][in_band, 4:], result["variance"][in_band, 4:]
    assert abs(dark.mean()) < 3 * np.sqrt(variance.mean() / dark.size)
    assert dark.var() == pytest.approx(variance.mean(), rel=0.15)


def split_into_files(folder, numbers=(1, 2, 3), subarrays=("s8d",) * 3):
    paths = []
    pieces = np.array_split(np.arange(len(SIGNAL)), [2000, 5500])
    for frames, number, subarray in zip(pieces, numbers, subarrays, strict=True):
        cards = (f"NSUBSCAN= {number}", f"SUBARRAY= '{subarray}'", *OBSERVATION.dataset.header)
        part = altered(cards, signal=SIGNAL[frames], position=POSITION[frames])
        paths.append(drengine.write(part, folder / f"part{len(paths)}.sdf"))
    return paths


def test_consecutive_files_are_one_observation(tmp_path):
    paths = split_into_files(tmp_path)
    result = drengine.reduce(paths[::-1])
    assert np.array_equal(result["spectrum"], drengine.reduce(OBSERVATION.dataset)["spectrum"])
    assert np.array_equal(result.extensions["JCMTSTATE"].components["FTS_POS"], POSITION)
    for path in paths:
        assert path.name in result.provenance.input
        with pytest.raises(BadParameterError, match="would overwrite"):
            drengine.write(result, path)


def test_the_daemon_takes_several_files_as_a_list_or_with_commas(client, folder):
    paths = split_into_files(folder)
    expected = drengine.reduce(paths)["spectrum"]
    for source in paths, ",".join(map(str, paths)):
        assert np.array_equal(drengine.read(client.reduce(source))["spectrum"], expected)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"numbers": (1, 2, 4)}, "not consecutive"),
        ({"subarrays": ("s8d", "s8d", "s8c")}, "SUBARRAY"),
    ],
)
def test_files_that_do_not_belong_together_are_refused(tmp_path, settings, cause):
    with pytest.raises(BadDataError, match=cause):
        drengine.reduce(split_into_files(tmp_path, **settings))
