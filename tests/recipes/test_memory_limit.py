"""A limit on memory changes where the cubes are kept, and nothing else."""

import gc
import tracemalloc
import weakref
from dataclasses import replace

import h5py
import numpy as np
import pytest

import drengine
from drengine import Parameters, formats
from drengine.model.errors import BadParameterError, StorageError, TooLargeError
from drengine.recipes.calibration_files import CalibrationFiles
from drengine.recipes.context import Context
from drengine.recipes.registry import open_runner
from drengine.recipes.warming import EXAMPLES
from drengine.runtime.spilled import SpilledArray
from drengine.simulate import simulate_observation, simulate_scan

LIMIT = "20MB"


@pytest.fixture(scope="module")
def observation():
    return simulate_observation(shape=(9, 30), scans=4).dataset


def assert_same(found, expected):
    assert found.arrays.keys() == expected.arrays.keys()
    for name, values in expected.arrays.items():
        np.testing.assert_array_equal(np.asarray(found[name]), values, err_msg=name, strict=True)


@pytest.mark.parametrize("extension", ["sdf", "fits", "npz", "sdf.gz"])
def test_every_format_streams_to_the_same_result(observation, tmp_path, extension):
    source = drengine.write(observation, tmp_path / f"in.{extension}")
    options = {"keep_scans": True, "zero_fill": 2}
    streamed = drengine.reduce(source, memory_limit=LIMIT, **options)
    assert isinstance(streamed["spectrum"], SpilledArray)
    written = drengine.write(streamed, tmp_path / f"out.{extension}")
    assert_same(drengine.read(written), drengine.reduce(observation, **options))


def test_consecutive_files_stream(observation, tmp_path):
    parts = [
        replace(
            observation, arrays={name: values[cut] for name, values in observation.arrays.items()}
        )
        for cut in (slice(3000), slice(3000, 3050), slice(3050, None))
    ]
    paths = [drengine.write(part, tmp_path / f"{index}") for index, part in enumerate(parts)]
    assert_same(drengine.reduce(paths, memory_limit=LIMIT), drengine.reduce(observation))


@pytest.mark.parametrize("extension", ["sdf", "fits", "npz"])
def test_scans_on_their_own_axis_stream(tmp_path, extension):
    scan = simulate_scan(shape=(3, 9, 10), samples=1500, noise=1e-3).dataset
    counts = (1000 * scan["signal"].swapaxes(0, 1) / np.abs(scan["signal"]).max()).astype(np.int32)
    dataset = replace(scan, arrays={**scan.arrays, "signal": counts})
    source = drengine.write(dataset, tmp_path / f"in.{extension}")
    assert_same(drengine.reduce(source, memory_limit=LIMIT), drengine.reduce(dataset))


def test_a_late_bad_value_makes_all_the_integers_floats(tmp_path):
    counts = np.arange(3000 * 200, dtype=np.int32).reshape(3000, 200)
    path = drengine.write(drengine.Dataset({"signal": counts}), tmp_path / "a")
    with h5py.File(path, "r+") as file:
        file["DATA_ARRAY/DATA"][-1, -1] = -(2**31)
    found = next(formats.read_input([path], formats.ReadLimits(20_000_000)))["signal"]
    assert isinstance(found, SpilledArray)
    np.testing.assert_array_equal(found, np.where(counts == counts.max(), np.nan, counts))


@pytest.mark.parametrize("name", ["scaled_v4", "delta_v4", "delta_v5", "full_v5"])
def test_every_storage_form_can_be_spilled(data, name):
    path = data / "ndf" / name
    whole = drengine.read(path)
    [spilled] = formats.read_input([path], formats.ReadLimits(16 * whole["signal"].nbytes))
    assert isinstance(spilled["signal"], SpilledArray)
    assert_same(spilled, whole)


def test_a_cube_larger_than_the_limit_is_never_in_memory(tmp_path):
    source = drengine.write(simulate_scan(shape=(100, 50), samples=1500).dataset, tmp_path / "in")
    drengine.reduce(simulate_scan(shape=(1,), samples=1500).dataset)  # loads the kernels
    tracemalloc.start()
    drengine.write(drengine.reduce(source, memory_limit=LIMIT), tmp_path / "out")
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 20e6 < source.stat().st_size


def test_a_limit_that_cannot_be_kept_says_what_would_do(observation):
    with pytest.raises(TooLargeError, match=r"memory_limit is 20 MB.* need \d+ MB"):
        drengine.reduce(observation, memory_limit=LIMIT, zero_fill=64)


def test_a_table_is_not_streamed(observation, tmp_path):
    with pytest.raises(TooLargeError, match="use another format"):
        drengine.write(drengine.reduce(observation, memory_limit=LIMIT), tmp_path / "a.csv")
    source = drengine.write(observation, tmp_path / "a.csv")
    with pytest.raises(TooLargeError, match="text table cannot be read in parts"):
        drengine.reduce(source, memory_limit=LIMIT)


def test_a_failing_scratch_folder_is_named(observation, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "gone"))
    with pytest.raises(StorageError, match=r"gone.*TMPDIR"):
        drengine.reduce(observation, memory_limit=LIMIT)


@pytest.mark.parametrize("limit", ["lots", "5MB", True, -1, float("inf")])
def test_a_bad_limit_is_refused(observation, limit):
    with pytest.raises(BadParameterError, match="memory_limit must"):
        drengine.reduce(observation, memory_limit=limit)


@pytest.mark.parametrize("recipe", ["fts2", "gifts", "spire"])
def test_a_reduction_is_freed_when_it_ends_and_not_when_cycles_are_next_collected(recipe):
    dataset, calibration = next(EXAMPLES[recipe]())
    parameters = Parameters.parse({"recipe": recipe, **dict.fromkeys(calibration, "held")})
    gc.disable()
    try:
        runner = open_runner(dataset, CalibrationFiles.holding(calibration), parameters, Context())
        runner.reduce()
        files = weakref.ref(runner.run.files)
        del runner
        assert files() is None
    finally:
        gc.enable()
