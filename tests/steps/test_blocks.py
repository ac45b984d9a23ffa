import threading

import numpy as np
import pytest

from drengine.runtime.threads import for_each
from drengine.steps.blocks import as_cube, find_live, gather, group_pixels, scatter
from drengine.steps.simd import columns


@pytest.mark.parametrize("dtype", ["<f4", ">f8", "i1", "u2", ">i2", "i4", "u4", "i8", "f2"])
def test_gather_keeps_differences_exact_for_every_type(dtype):
    signal = np.random.default_rng(0).integers(0, 100, (50, 3, 7)).astype(dtype)
    rows, pixels = np.arange(49, 9, -1), group_pixels(np.arange(21))
    blocks, levels = gather(as_cube(signal), rows, pixels)
    assert np.array_equal(blocks.swapaxes(0, 1) + levels, signal.reshape(50, -1)[rows][:, pixels])


def test_scatter_fills_only_its_own_columns():
    values = np.random.default_rng(0).random((30, 50), np.float32)
    groups, cube = group_pixels(np.r_[:20, 25:50:2]), np.zeros_like(values)
    scatter(np.ascontiguousarray(values[:, groups].swapaxes(0, 1)), groups, cube)
    assert np.array_equal(cube, values * np.isin(np.arange(50), groups))


def test_large_counts_lose_no_digits():
    counts = 2_000_000_000 + np.arange(40, dtype=np.int32)
    [block], _ = gather(as_cube(counts), np.arange(40), group_pixels(np.arange(1)))
    assert np.array_equal(np.diff(block[:, 0]), np.ones(39))


def test_as_cube_leaves_its_argument_writable():
    signal = np.zeros((4, 2), np.float32)
    as_cube(signal)
    assert signal.flags.writeable


def test_live_pixels_have_two_different_finite_values():
    nan, inf = np.nan, np.inf
    columns = [[1, 1, 1], [nan, nan, nan], [1, inf, 1], [nan, 1, 2], [1, 1, 2], [nan, 3, nan]]
    cube = as_cube(np.transpose(columns))
    assert find_live([cube[:2], cube[2:]], 6).tolist() == [3, 4]


def test_one_thread_means_the_calling_thread():
    seen = set()
    for_each(group_pixels(np.arange(99)), lambda _: seen.add(threading.get_ident()), 1)
    assert seen == {threading.get_ident()}


def test_a_failure_stops_the_remaining_groups():
    started = []

    def fail(pixels):
        started.append(pixels)
        raise ValueError("no good")

    with pytest.raises(ValueError, match="no good"):
        for_each(group_pixels(np.arange(1600)), fail, 2)
    assert len(started) <= 2


@pytest.mark.parametrize("count", [1, 2, 9, 136])
def test_a_lanes_statistics_are_numpys(count):
    values = np.random.default_rng(count).normal(size=count)
    assert columns.median(values) == np.median(values)
    assert (columns.span(values), columns.peak_size(values)) == (
        np.ptp(values),
        np.abs(values).max(),
    )
