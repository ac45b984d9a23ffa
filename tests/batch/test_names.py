from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import drengine
from drengine.batch import reduce_files
from drengine.simulate import simulate_observation

OBSERVATION = "s8d20140101_00012"


def verdicts(outcomes):
    return {outcome.output.name: outcome.verdict for outcome in outcomes}


def test_folders_are_searched_for_data_alone(scan):
    for name in "a.sdf", "deep/b.1.fits.gz", ".hidden.sdf", ".trash/c.sdf", "table.csv":
        scan(f"night/{name}")
    Path("night/.drengine-0123.part").write_bytes(b"half")
    Path("night/deep/loop").symlink_to("..")
    np.savez("night/cal.npz", off_axis=np.ones((2, 3)))
    parameters = {"calibration": "night/cal.npz"}
    reduce_files("night", "night/earlier", parameters)
    for expected in "reduced", "up to date":
        outcomes = reduce_files(["night", "night/a"], "night/out", parameters)
        assert verdicts(outcomes) == {"a.sdf": expected, "b.1.sdf": expected}
    assert all(path.is_absolute() for each in outcomes for path in (*each.inputs, each.output))


def test_outputs_beside_their_inputs_are_not_inputs(scan):
    scan("a.sdf")
    for expected in "reduced", "up to date":
        assert verdicts(reduce_files(".", ".", format="fits")) == {"a.fits": expected}


@pytest.mark.parametrize("other", ["a.fits", "A.sdf", "deep/a.sdf", "a.sdf.gz"])
def test_two_inputs_with_one_output_are_refused(scan, other):
    scan("night/0.sdf"), scan("night/a.sdf"), scan(f"night/{other}")
    with pytest.raises(drengine.BadParameterError, match="would both be written") as refusal:
        reduce_files("night", "out")
    assert f"night/{other}" in str(refusal.value)
    assert not Path("out").exists()


def test_an_output_that_is_an_input_is_refused_under_any_name(scan):
    scan("night/a.sdf")
    Path("alias").symlink_to("night")
    with pytest.raises(drengine.BadParameterError, match="would overwrite the input"):
        reduce_files("night", "alias")
    Path("linked.sdf").symlink_to(scan("out/a.sdf"))
    with pytest.raises(drengine.BadParameterError, match=r"overwrite the input .*linked"):
        reduce_files(["night", "linked.sdf"], "out")


def test_an_output_that_is_a_calibration_file_is_refused(scan):
    scan("a.sdf")
    reduce_files("a.sdf", "out")
    with pytest.raises(drengine.BadParameterError, match="would overwrite the calibration file"):
        reduce_files("a.sdf", "out", {"zpd_map": "out/a"})


@pytest.fixture
def parts():
    whole = simulate_observation("850", (2, 2), 4, dead_fraction=0).dataset
    pieces = zip(*(np.array_split(whole[name], 3) for name in ("signal", "position")), strict=True)
    return [
        drengine.write(
            replace(whole, arrays={"signal": signal, "position": position}),
            f"{OBSERVATION}_{number:04}.sdf",
        )
        for number, (signal, position) in enumerate(pieces, start=1)
    ]


def test_the_files_of_an_observation_are_joined(scan, parts):
    others = [scan("s8a20140101_00012_0001.sdf"), scan("lab.sdf")]
    reduce_files(parts[:2], "out", join=True)
    outcomes = reduce_files([*reversed(parts), *others], "out", join=True)
    names = f"{OBSERVATION}.sdf", "s8a20140101_00012.sdf", "lab.sdf"
    assert verdicts(outcomes) == dict.fromkeys(names, "reduced")
    joined = drengine.read(f"out/{OBSERVATION}")
    np.testing.assert_array_equal(joined["spectrum"], drengine.reduce(parts)["spectrum"])
    assert set(verdicts(reduce_files(".", "out", join=True)).values()) == {"up to date"}


def test_an_observation_with_a_gap_fails(parts):
    parts[1].unlink()
    [outcome] = reduce_files(".", "out", join=True)
    assert outcome.verdict == "failed"
    assert f"between {parts[0]} and {parts[2]} are missing" in outcome.cause


def test_a_part_that_is_there_twice_is_refused(parts):
    drengine.write(drengine.read(parts[0]), f"{parts[0]}.gz")
    with pytest.raises(drengine.BadParameterError, match="the same part of one observation"):
        reduce_files(".", "out", join=True)
