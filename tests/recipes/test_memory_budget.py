"""Every recipe keeps `memory_limit`, or refuses at once and names a limit that it then keeps."""

import re
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import drengine
from drengine import formats, recipes, simulate
from drengine.model.errors import TooLargeError
from drengine.model.parameters import Parameters
from drengine.recipes.budget import Budget
from drengine.recipes.context import Context
from drengine.recipes.cubes import OutputCube, take_channels
from drengine.runtime.plans import PlanCache, RationedPlans
from drengine.runtime.spilled import SpilledArray

LEAST_BYTES = 20_000_000
PART = {"rows": range(16, 28), "columns": range(10, 22)}


def assert_same(found, expected):
    assert [*found.arrays] == [*expected.arrays]
    for name, values in expected.arrays.items():
        np.testing.assert_array_equal(np.asarray(found[name]), values, err_msg=name, strict=True)


def traced(work):
    """Its result, and its peak of memory."""
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def gifts(folder, shape=(2, 16), scans=2):
    made = simulate.simulate_gifts(shape=shape, scans=scans, samples=2048)
    calibration = drengine.write(made.calibration, folder / "views.npz")
    return [made.dataset], {"recipe": "gifts", "calibration": calibration}


def spire(folder, mode="low", scans=2, **parameters):
    made = simulate.simulate_spire(mode, (1, 3), scans, jiggle=2)
    calibration = drengine.write(made.calibration, folder / "tables.npz")
    return [made.dataset], {"recipe": "spire", "calibration": calibration, **parameters}


def laser(duration_s):
    made = simulate.simulate_laser_scan(duration_s=duration_s, noise=1e-4)
    return [made.dataset], {"band": made.band}


@pytest.fixture(scope="module")
def sky():
    source = simulate.SkySource(300)
    return simulate.simulate_sky([source], scans=2, offsets_arcsec=[(0, 0), (9, 0)], **PART).files


SPILLING = {
    "gifts": lambda folder, _: gifts(folder),
    "spire": lambda folder, _: spire(folder, keep_scans=True, keep="co_adding"),
    **{
        f"spire, {method}": lambda folder, _, method=method: spire(
            folder, "map", array="ssw", projection=method
        )
        for method in ("naive", "convolution", "beam")
    },
    "subarrays": lambda _, sky: (sky, {"keep": "flat_field"}),
    "cube": lambda _, sky: (sky, {"projection": "beam", "polarity": 1}),
    "zpd map": lambda _, sky: (sky, {"product": "zpd_map"}),
    "gain": lambda _, sky: (sky, {"product": "flux_calibration", "calibrator_flux": 300}),
    "live": lambda _, sky: (sky[: len(sky) // 2], {"live": True}),
}


@pytest.mark.parametrize("kind", SPILLING)
@pytest.mark.long
def test_with_every_cube_in_a_scratch_file_the_result_is_the_same(kind, sky, tmp_path, monkeypatch):
    inputs, parameters = SPILLING[kind](tmp_path, sky)
    expected = drengine.reduce(inputs, **parameters)
    monkeypatch.setattr(Budget, "admits_cube", lambda *_: False)
    found = drengine.reduce(inputs, memory_limit="60MB", **parameters)
    assert_same(found, expected)
    if kind not in ("zpd map", "gain"):
        assert isinstance(found["spectrum"], SpilledArray)
        written = drengine.read(drengine.write(found, tmp_path / "out.fits"))
        np.testing.assert_array_equal(written["spectrum"], expected["spectrum"])


TOO_LARGE = {
    "long scan": lambda *_: ([simulate.simulate_scan(shape=(2,), samples=30_000).dataset], {}),
    "laser": lambda *_: laser(4),
    "gifts": lambda folder, _: gifts(folder, (1, 16), scans=8),
    "spire": lambda folder, _: spire(folder, "high"),
    "spire's map": lambda folder, _: spire(
        folder, "map", array="ssw", projection="naive", pixel_arcsec=0.1, band=(33, 35)
    ),
    "cube": lambda _, sky: (sky, {"projection": "naive", "pixel_arcsec": 0.15, "polarity": 1}),
}


@pytest.mark.parametrize("kind", TOO_LARGE)
@pytest.mark.long
def test_a_refusal_comes_before_the_work_and_names_a_limit_that_is_kept(kind, sky, tmp_path):
    inputs, parameters = TOO_LARGE[kind](tmp_path, sky)
    done = [0.0]

    def reduce(limit_bytes):
        given = Parameters.parse({**parameters, "memory_limit": limit_bytes})
        return recipes.run(inputs, given, Context(on_progress=done.append), formats.FileReader())

    with pytest.raises(TooLargeError, match="memory_limit is 20 MB") as refusal:
        reduce(LEAST_BYTES)
    assert max(done) <= 0.2
    named_bytes = 10**6 * int(re.findall(r"need (\d+) MB", str(refusal.value))[0])
    expected = reduce(None)
    found, peak_bytes = traced(lambda: reduce(named_bytes))
    assert peak_bytes < named_bytes
    assert_same(found, expected)


def test_blackbody_views_larger_than_the_limit_are_never_in_memory(tmp_path):
    [scene], parameters = gifts(tmp_path, (2, 16), scans=1)
    drengine.reduce(scene, **parameters)  # loads the kernels

    def wider(dataset):
        arrays = {
            name: np.tile(one, 24) if one.shape[-2:] == (2, 16) else one
            for name, one in dataset.arrays.items()
        }
        return replace(dataset, arrays=arrays)

    views = drengine.write(wider(drengine.read(parameters["calibration"])), tmp_path / "wide.npz")
    scene, parameters = wider(scene), parameters | {"calibration": views}
    _, peak_bytes = traced(lambda: drengine.reduce(scene, memory_limit=LEAST_BYTES, **parameters))
    assert peak_bytes < LEAST_BYTES < views.stat().st_size


def test_many_small_cubes_do_not_add_up_to_the_limit():
    budget = Budget(LEAST_BYTES)
    cubes = [OutputCube(1000, 200, np.float32, budget).values for _ in range(30)]
    assert 0 < sum(one.nbytes for one in cubes if isinstance(one, np.ndarray)) < LEAST_BYTES / 5


def test_rows_go_in_and_out_across_slabs():
    values = np.random.default_rng(0).random((700, 1000))
    cube, rows = OutputCube(*values.shape, float, Budget(LEAST_BYTES)), np.r_[3:9, 250:600, 699]
    cube.put_rows(rows, values[rows])
    np.testing.assert_array_equal(take_channels(cube.values, rows), values[rows])
    columns = np.array([5, 900])
    np.testing.assert_array_equal(
        cube.values.get_columns(columns, 255, 530), values[255:530, columns]
    )


def test_a_job_leaves_only_its_ration_of_plans_and_spares_those_of_others():
    cache = PlanCache()
    cache.fetch("earlier", lambda: np.zeros(1))
    rationed = RationedPlans(cache, 2_000_000)
    for key in range(10):
        rationed.fetch(key, lambda: np.zeros(100_000))
    assert cache.report().plans == 3
    assert cache.fetch("earlier", list)[1]
