"""Selection, flat field, joining and pointings, on simulated raw files that are then altered."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

import drengine
from drengine import BadDataError, BadParameterError, Quality
from drengine.cli import app
from drengine.model.header import card, with_cards
from drengine.model.tree import find, replaced
from drengine.simulate import simulate_raw_observation

RAW = simulate_raw_observation(shape=(8, 6))
DARK, FLAT, FIRST, SECOND, LAST_FLAT = RAW.files
ARCSEC = np.pi / 648_000


def with_header(file, **values):
    cards = {keyword: card(keyword, value) for keyword, value in values.items()}
    return replace(file, header=with_cards(file.header, cards))


def with_state(file, **columns):
    state = file.extensions["JCMTSTATE"]
    for name, values in columns.items():
        state = replaced(state, (name,), np.asarray(values))
    return replace(file, extensions={**file.extensions, "JCMTSTATE": state})


def state(file, name):
    return find(file.extensions["JCMTSTATE"], name)


def gain(result):
    truth = RAW.truth(result["wavenumber"])
    return np.nansum(result["spectrum"] * truth) / np.nansum(truth**2)


@pytest.mark.parametrize("memory_limit", [None, "20MB"])
def test_the_files_of_the_command_reduce_to_the_truth_with_its_signs(tmp_path, memory_limit):
    options = ["--scene", "raw_850", "--rows", "8", "--columns", "6"]
    paths = CliRunner().invoke(app, ["simulate", str(tmp_path / "obs"), *options]).stdout.split()
    result = drengine.reduce(paths, memory_limit=memory_limit)
    assert np.array_equal(result["quality"] == Quality.DEAD, np.isnan(RAW.gain))
    assert np.nanmax(RAW.error(result)) < 3e-3
    assert np.nanmin(RAW.gain) < -0.1 * np.nanmax(RAW.gain)
    assert (result["quality"] & Quality.FLUX_JUMP).any()
    with pytest.raises(BadParameterError, match="would overwrite the input"):
        drengine.write(result, paths[0])


@pytest.mark.parametrize(
    ("files", "parameters", "expected"),
    [
        (RAW.files, {"flat_field": "stored"}, 1.08),
        (RAW.files, {"heater_efficiency": "0.62"}, 2),
        ([FIRST, SECOND], {"flat_field": "best"}, 1.08),
        ([FIRST, SECOND, LAST_FLAT], {}, 1.08),
        ([with_header(FLAT, SHUTTER=0.0), FIRST, SECOND], {}, 1.08),
        ([with_header(FLAT, OBSIDSS="other"), FIRST, SECOND], {}, 1.08),
        ([with_header(one, ARRAYID="new") for one in RAW.files], {}, 1 / 0.31),
    ],
)
def test_the_solution_is_the_one_asked_for(files, parameters, expected):
    assert gain(drengine.reduce(files, **parameters)) == pytest.approx(expected, rel=3e-3)


def test_a_map_of_heater_efficiency_scales_each_bolometer(tmp_path):
    factors = np.linspace(0.5, 2, 48).reshape(8, 6)
    path = drengine.write({"signal": 0.31 * factors}, tmp_path / "map.fits")
    plain = drengine.reduce(RAW.files)["spectrum"]
    scaled = drengine.reduce(RAW.files, heater_efficiency=path)["spectrum"]
    np.testing.assert_allclose(scaled / factors, plain, atol=1e-3 * np.nanmax(plain))


def test_science_files_alone_stay_in_counts_and_say_how_to_get_pw(caplog):
    with caplog.at_level(logging.INFO, "drengine"):
        result = drengine.reduce([FIRST, SECOND])
    assert result.units["spectrum"] == "adu"
    assert result.provenance.parameters["sign"] == "positive"
    assert "stay in counts: give flat_field=best" in caplog.text


def test_what_is_missing_is_named():
    with pytest.raises(BadDataError, match=r"no science file .*1 dark, 1 fast flat"):
        drengine.reduce([DARK, FLAT])
    bare = replace(FIRST, extensions={"JCMTSTATE": FIRST.extensions["JCMTSTATE"]})
    with pytest.raises(BadDataError, match="no stored flat field, and no usable fast flat"):
        drengine.reduce(bare, flat_field="best")


def test_a_flat_between_science_files_is_no_gap_and_serves_those_after_it():
    def doubled(file, **values):
        arrays = {**file.arrays, "signal": 2 * file["signal"]}
        later = state(file, "RTS_END") + 0.01
        return with_state(with_header(replace(file, arrays=arrays), **values), RTS_END=later)

    later = doubled(FLAT, NSUBSCAN=4, SEQCOUNT=4), doubled(SECOND, NSUBSCAN=5, SEQCOUNT=5)
    result = drengine.reduce([FLAT, FIRST, *later])
    assert result.provenance.sizes["scans"] == 5  # The one across the break is dropped.
    assert np.nanmax(RAW.error(result)) < 3e-3


def test_positions_that_the_stage_did_not_report_are_not_used():
    control, position = np.zeros(len(FIRST["signal"]), np.int16), FIRST["position"].copy()
    control[790:793], control[2000:2500] = 16, -1
    position[790:793] += 0.01
    file = with_state(
        replace(FIRST, arrays={**FIRST.arrays, "position": position}), JOS_DRCONTROL=control
    )
    result = drengine.reduce([FLAT, file, SECOND])
    assert (result["quality"][np.isfinite(RAW.gain)] & (Quality.REPAIRED | Quality.GAP) == 2).all()
    assert np.nanmax(RAW.error(result)) < 3e-3


def test_a_scan_during_which_the_telescope_moved_is_dropped():
    north = state(SECOND, "TCS_TR_AC2") + 10 * ARCSEC
    result = drengine.reduce([FLAT, FIRST, with_state(SECOND, TCS_TR_AC2=north)])
    assert (result.provenance.sizes["scans"], result.provenance.sizes["pointings"]) == (5, 2)
    scanning = north + ARCSEC * np.arange(len(FIRST["signal"]))
    with pytest.raises(BadDataError, match=r"telescope moves by .* during every scan"):
        drengine.reduce(with_state(FIRST, TCS_TR_AC2=scanning))


def test_a_planet_that_is_tracked_is_one_pointing():
    path = state(FIRST, "TCS_TR_AC1") + ARCSEC * np.arange(len(FIRST["signal"])) / 100
    file = with_state(FIRST, TCS_TR_AC1=path, TCS_TR_BC1=path, TCS_TR_SYS=b"APP")
    assert drengine.reduce(file)["spectrum"].ndim == 3


@pytest.mark.parametrize("phase", ["forman", "mertz"])
def test_sign_keeps_or_turns_the_negative_source(phase):
    is_bright = np.abs(RAW.gain) > 0.05 * np.nanmax(RAW.gain)
    for sign, expected in ("keep", RAW.gain), ("positive", np.abs(RAW.gain)):
        result = drengine.reduce(RAW.files, sign=sign, phase=phase)
        found = result["spectrum"][np.abs(result["wavenumber"] - 11.8) < 0.4].mean(axis=0)
        assert np.array_equal(np.sign(found[is_bright]), np.sign(expected[is_bright]))


def test_a_jump_during_the_fast_flat_rejects_that_bolometer_alone():
    counts, (y, x) = FLAT["signal"].copy(), np.argwhere(np.isfinite(RAW.gain))[0]
    counts[150:, y, x] += np.ptp(counts[:, y, x]) // 3
    result = drengine.reduce([replace(FLAT, arrays={**FLAT.arrays, "signal": counts}), FIRST])
    assert np.argwhere(np.isnan(result["zpd"]) & np.isfinite(RAW.gain)).tolist() == [[y, x]]


@pytest.mark.parametrize(
    "columns",
    [
        {"TCS_TR_AC2": state(SECOND, "TCS_TR_AC2") + 30 * ARCSEC, "JOS_DRCONTROL": np.int16(1)},
        {"SMU_AZ_JIG_X": 30.0},
    ],
    ids=["secondary not reported", "secondary moved"],
)
def test_a_microstep_shows_in_whatever_state_there_is(columns):
    assert drengine.reduce([FLAT, FIRST, with_state(SECOND, **columns)])["spectrum"].ndim == 4


def test_without_the_telescopes_state_the_header_keeps_pointings_apart():
    blind = with_state(with_header(SECOND, MAP_X=30.0), JOS_DRCONTROL=np.int16(2))
    with pytest.raises(BadDataError, match=r"MAP_X is 0.0 in .* and 30.0"):
        drengine.reduce([with_header(FIRST, MAP_X=0.0), blind])
