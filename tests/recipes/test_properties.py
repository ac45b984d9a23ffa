from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import drengine
from drengine.simulate import simulate_observation, simulate_scan

DATASETS = [
    simulate_scan("lines", (20,), 1500, noise=1e-3, glitches=2).dataset,
    simulate_scan("two_bands", (20,), 1500, short_side=750, noise=1e-4).dataset,
    simulate_observation(shape=(20,), scans=4).dataset,
]
datasets = st.sampled_from(range(len(DATASETS))).map(DATASETS.__getitem__)
phases = st.sampled_from(["forman", "mertz", "magnitude"])


def spectrum(dataset, phase, **arrays):
    altered = replace(dataset, arrays={**dataset.arrays, **arrays})
    return drengine.reduce(altered, phase=phase)["spectrum"]


def assert_same(found, expected, phase):
    # Mertz's phase is that of noise where there is no light, and rounding can flip it there.
    lit = np.nanmax(expected, axis=1) > (
        0.05 * np.nanmax(expected) if phase == "mertz" else -np.inf
    )
    np.testing.assert_allclose(found[lit], expected[lit], atol=1e-4 * np.nanmax(expected))


@given(datasets, phases, st.integers(-20, 20), st.sampled_from([1.0, -1.0, 3.7]))
def test_linear_in_gain(dataset, phase, exponent, factor):
    gain = factor * 10.0**exponent
    scaled = spectrum(dataset, phase, signal=gain * dataset["signal"].astype(float))
    assert_same(scaled / abs(gain), spectrum(dataset, phase), phase)


@given(datasets, phases, st.floats(-1e8, 1e8))
def test_blind_to_offset(dataset, phase, offset):
    raised = spectrum(dataset, phase, signal=dataset["signal"].astype(float) + offset)
    assert_same(raised, spectrum(dataset, phase), phase)


@given(datasets, phases)
def test_blind_to_direction(dataset, phase):
    backwards = {name: values[::-1] for name, values in dataset.arrays.items()}
    assert_same(spectrum(dataset, phase, **backwards), spectrum(dataset, phase), phase)


@given(datasets, phases, st.permutations(range(20)))
def test_blind_to_pixel_order(dataset, phase, order):
    shuffled = spectrum(dataset, phase, signal=dataset["signal"][:, order])
    assert np.array_equal(shuffled, spectrum(dataset, phase)[:, order], equal_nan=True)
