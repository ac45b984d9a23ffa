"""A small run of `make trials`."""

from collections import Counter

import numpy as np
import pytest

from tests.trials.errors import RECIPES, errors_of, excess_error, pulls
from tests.trials.verdicts import FALSELY_FLAGGED, RIGHT, SILENT, run, wrong_pixels


@pytest.mark.long
def test_few_random_scenes_are_wrong_or_flagged():
    counts = sum((run(seed).counts for seed in range(150)), Counter())
    assert counts[RIGHT] > 0.95 * counts.total()
    assert counts[FALSELY_FLAGGED] < 0.02 * counts.total()
    assert counts[SILENT] < 0.003 * counts.total()


def test_the_judge_tells_a_wrong_flux_from_noise():
    truth = np.ones((400, 3))
    found = truth * [1, 0.9, 1.01] + 0.2 * np.random.default_rng(0).standard_normal(truth.shape)
    assert wrong_pixels(found, truth, 0.2)[0].tolist() == [False, True, False]


@pytest.mark.parametrize("recipe", RECIPES)
@pytest.mark.parametrize(("scans", "shape"), [(1, "apodized"), (2, "plain"), (4, "apodized")])
@pytest.mark.long
def test_stated_sigmas_are_true_for_coloured_noise(recipe, scans, shape):
    rms, share_beyond_3 = pulls(recipe, scans, "coloured", shape)
    assert rms == pytest.approx(1, abs=0.1)
    assert share_beyond_3 < 0.01


@pytest.mark.parametrize("recipe", RECIPES)
def test_unequal_scans_give_nearly_the_best_mean(recipe):
    assert excess_error(recipe, 2) < 1.1


@pytest.mark.parametrize("levels", [(1, 10, 10), (1, 8, 8, 8, 8, 8)])
def test_one_good_scan_among_noisy_ones_gets_its_weight(levels):
    errors, sigmas = errors_of("fts2", len(levels), levels=levels)
    alone = errors_of("fts2", 1)[0].std() / np.sqrt(np.sum(np.power(levels, -2.0)))
    assert errors.std() == pytest.approx(alone, rel=0.1)
    assert np.std(errors / sigmas) == pytest.approx(1, abs=0.1)
