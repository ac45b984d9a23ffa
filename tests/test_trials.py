"""A small run of `make trials`."""

from collections import Counter

import numpy as np

from tests.trials.verdicts import FALSELY_FLAGGED, RIGHT, SILENT, run, wrong_pixels


def test_few_random_scenes_are_wrong_or_flagged():
    counts = sum((run(seed).counts for seed in range(150)), Counter())
    assert counts[RIGHT] > 0.95 * counts.total()
    assert counts[FALSELY_FLAGGED] < 0.02 * counts.total()
    assert counts[SILENT] < 0.003 * counts.total()


def test_the_judge_tells_a_wrong_flux_from_noise():
    truth = np.ones((400, 3))
    found = truth * [1, 0.9, 1.01] + 0.2 * np.random.default_rng(0).standard_normal(truth.shape)
    assert wrong_pixels(found, truth, 0.2)[0].tolist() == [False, True, False]
