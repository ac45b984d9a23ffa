import json

import numpy as np
import pytest

from drengine.steps.blocks import as_cube
from drengine.steps.timelines import flat_field

AMPERE_PER_COUNT = 0.156e-12 / 1.15


def heater_pw(setting):
    return 3e12 * (24.71e-6 * setting / 65536) ** 2


@pytest.mark.parametrize("kind", ["POLYNOMIAL", "TABLE"])
def test_stored_solutions_give_what_smurf_does(data, kind):
    cases = json.loads((data / "scuba2/flat-oracle.json").read_text())["cases"]
    [case] = [one for one in cases if one["flatname"] == kind]
    planes, counts, expected = (np.array(case[name], float) for name in ("flatcal", "counts", "pw"))
    if kind == "TABLE":
        solution = flat_field.from_table(planes, np.array(case["flatpar"]), np.nanmean(counts, 0))
    else:
        solution = flat_field.from_polynomial(planes)
    np.testing.assert_allclose(flat_field.power_at(solution, counts), expected, rtol=1e-12)

    level, changes = np.nan_to_num(expected[0]), np.empty(counts.shape, np.float32)
    flat_field.flatten(as_cube(counts), solution, level, changes)
    np.testing.assert_allclose(changes, expected - level, rtol=2e-7, atol=1e-9)


@pytest.mark.parametrize("start", [0, 3, 17])
def test_a_ramp_gives_the_slope_through_drift_and_rejects_what_does_not_follow(start):
    random = np.random.default_rng(start)
    heater = 24842.0 + 10 * np.tile(np.r_[0:5, 5:-5:-1, -5:0], 4).repeat(4)[4 * start :]
    time = np.linspace(0, 1, len(heater))[:, np.newaxis]
    slope = random.choice((-1, 1), 200) * random.uniform(1e-7, 2e-7, 200)
    slope[3], slope[4] = 1e-11, 1e-4  # Far too responsive, and far too little.
    counts = (heater_pw(heater)[:, np.newaxis] - 263.2) / slope
    counts += 3e6 * (time - time**3) + 500 * random.standard_normal(counts.shape)
    counts[:, 0] = 7
    counts[:, 1] = 1e6 * np.arange(len(heater)) % 6e7
    counts[:, 2] = 1e6 * random.standard_normal(len(heater))
    counts[40, 5] = np.nan

    solution = flat_field.from_ramp(counts, heater, 24842, AMPERE_PER_COUNT)
    assert np.flatnonzero(np.isnan(solution[0])).tolist() == [0, 1, 2, 3, 4]
    np.testing.assert_allclose(solution[2, 5:], slope[5:], rtol=5e-3)
