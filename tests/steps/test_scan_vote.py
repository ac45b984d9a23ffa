import numpy as np
import pytest

from drengine.steps.interferograms.scan_vote import outvote_glitches
from drengine.steps.simd.lanes import LANES


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
def test_a_broad_glitch_is_outvoted_whatever_the_unit(unit):
    rows = np.arange(400)
    truth = np.exp(-(((rows - 100) / 10) ** 2)) * np.cos(rows)
    scans = truth[:, np.newaxis] + np.random.default_rng(0).normal(0, 1e-3, (5, 400, LANES))
    scans[2, 300:312, 3] += 0.2
    scans = (unit * scans).astype(np.float32)

    changed = outvote_glitches(scans, np.ones((5, LANES), bool), np.ones(400, bool))

    assert np.flatnonzero(changed).tolist() == [3]
    assert np.abs(scans[2, :, 3] / unit - truth).max() < 5e-3
