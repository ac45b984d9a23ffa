"""Compressed raw files, which are decoded a strip at a time, give what plain ones do."""

import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import drengine
from drengine import formats
from drengine.runtime.matrices import PackedArray, packed_in_turn
from drengine.simulate import simulate_raw_observation
from tests.delta_files import write_compressed


def with_signal(file, signal):
    return replace(file, arrays={**file.arrays, "signal": signal})


def packed(paths):
    limits = formats.ReadLimits.of_inputs(drengine.Parameters())
    return [one["signal"] for one in formats.read_input(paths, limits)]


def compressed(files, folder):
    return [write_compressed(one, folder / f"raw{n}.sdf") for n, one in enumerate(files)]


@pytest.fixture(scope="module", params=["whole", "with bad values"])
def paths(request, tmp_path_factory):
    files = list(simulate_raw_observation(shape=(5, 7), scans=5).files)
    if request.param != "whole":
        signal = files[3]["signal"].astype(np.float64)
        signal[100:102, 1], signal[:, 2, 3], signal[-1] = np.nan, np.nan, np.nan
        files[3] = with_signal(files[3], signal)
    return compressed(files, tmp_path_factory.mktemp("raw"))


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"flat_field": "none", "threads": 1},
        {"flat_field": "stored", "keep": "flat_field,joining,deglitch"},
        {"wavelet_deglitch": True},
    ],
)
def test_the_spectra_are_those_of_files_that_are_read_whole(paths, parameters):
    assert all(isinstance(one, PackedArray) for one in packed(paths))
    found = drengine.reduce(paths, **parameters)
    expected = drengine.reduce([drengine.read(path) for path in paths], **parameters)
    assert found.arrays.keys() == expected.arrays.keys()
    for name in expected:
        assert isinstance(found[name], np.ndarray)
        np.testing.assert_array_equal(found[name], expected[name], name, strict=True)


@pytest.fixture(scope="module")
def joined(paths):
    whole = np.concatenate([drengine.read(path)["signal"] for path in paths])
    return packed_in_turn(packed(paths)), whole.reshape(len(whole), -1)


@given(st.lists(st.integers(0, 34), min_size=1, max_size=40), st.floats(0, 1), st.floats(0, 1))
def test_any_part_is_that_of_the_whole(joined, columns, one, other):
    array, whole = joined
    first, stop = sorted(round(share * len(whole)) for share in (one, other))
    part = array.get_columns(np.array(columns), first, stop)
    np.testing.assert_array_equal(part, whole[first:stop, columns], strict=True)


def test_each_pixels_range_is_known(joined):
    array, whole = joined
    np.testing.assert_array_equal(array.extremes, [np.nanmin(whole, 0), np.nanmax(whole, 0)])


def test_damage_in_a_dead_bolometer_is_refused_under_the_files_name(tmp_path):

    paths = compressed(simulate_raw_observation(shape=(2, 5), scans=2).files, tmp_path)
    for path in paths[1:3]:
        with h5py.File(path, "r+") as file:
            file["DATA_ARRAY/FIRST_VALUE"][-1, -1] = 10**9
    with pytest.raises(drengine.BadDataError, match=r"raw1\.sdf: the DELTA-compressed .* damaged"):
        drengine.reduce(paths)


def test_reading_takes_little_more_memory_than_the_files(tmp_path):
    paths = compressed(simulate_raw_observation(shape=(10, 10), scans=8).files, tmp_path)
    packed(paths)
    tracemalloc.start()
    try:
        packed(paths)
        assert tracemalloc.get_traced_memory()[1] < 1.3 * sum(one.stat().st_size for one in paths)
    finally:
        tracemalloc.stop()
