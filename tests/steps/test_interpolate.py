import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

from drengine import Interpolator
from drengine.model.errors import BadDataError


@given(
    length=st.integers(3, 400),
    shape=st.sampled_from([(), (5,), (3, 7)]),
    unit=st.sampled_from([1e-7, 1.0, 1e5]),
    direction=st.sampled_from([1, -1]),
)
def test_matches_scipy(length, shape, unit, direction):
    random = np.random.default_rng(length)
    position = unit * np.cumsum(random.uniform(0.4, 1.6, length))
    signal = 1e6 + random.standard_normal((length, *shape))
    interpolator = Interpolator(position[::direction])
    np.testing.assert_allclose(interpolator.grid, np.linspace(position[0], position[-1], length))
    expected = CubicSpline(position, signal, bc_type="natural")(interpolator.grid)
    np.testing.assert_allclose(interpolator(signal[::direction]), expected, rtol=0, atol=2e-5)


def test_points_outside_the_scan_get_the_baseline():
    assert Interpolator([0, 1, 2], [-1, 1, 3])([5, 9, 5]).tolist() == [5, 9, 5]


@pytest.mark.parametrize("position", [[0, 1, 1, 2], [0, 2, 1, 3], [0, np.nan, 2], [0, 1]])
def test_unusable_positions_are_refused(position):
    with pytest.raises(BadDataError, match="positions"):
        Interpolator(position)


def test_a_signal_of_another_length_is_refused():
    with pytest.raises(BadDataError, match="expected 4 samples"):
        Interpolator([0, 1, 2, 3])(np.zeros(5))


def test_unbiased_keeps_a_fringes_amplitude():
    position = np.cumsum(1 + 0.03 * np.sin(np.arange(2000) / 11))
    grid = np.arange(50, 1900, 0.93)

    def shortfall(unbiased):
        found = Interpolator(position, grid, unbiased)(np.cos(0.75 * position))
        return 1 - found @ np.cos(0.75 * grid) / np.sum(np.cos(0.75 * grid) ** 2)

    assert shortfall(False) == pytest.approx(0.75**4 / 720, rel=0.25)
    assert abs(shortfall(True)) < 0.2 * shortfall(False)
