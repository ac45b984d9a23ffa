import numpy as np
import pytest
from scipy.signal import butter, lfilter

from drengine.steps.interferograms.deglitch import even_stencils
from drengine.steps.interferograms.jumps import mend_jump_blocks
from drengine.steps.simd.lanes import LANES

ROWS = np.arange(1500)[:, np.newaxis]
LIGHT = {
    "narrow": (0.236, 0.024),
    "wide": (0.3, 0.4),
    "to Nyquist": (0.48, 0.9),
    "slow": (0.02, 0.02),
}


def clean(light, height):
    centre, width = LIGHT[light]
    burst = np.cos(np.pi * centre * (ROWS - 700.3)) * np.sinc(width * (ROWS - 700.3) / 2)
    noise = np.random.default_rng(0).standard_normal((2, len(ROWS), LANES))
    return (height * burst + noise[0] + 0.05 * noise[1].cumsum(axis=0)).astype(np.float32)


def mended(block):
    blocks, flags = block[np.newaxis].astype(np.float32), np.zeros((1, LANES), np.uint16)
    resolution = np.zeros((1, 1, LANES), np.float32)
    mend_jump_blocks(blocks, even_stencils(len(ROWS)), resolution, flags, 0.0)
    return blocks[0], flags[0]


@pytest.mark.parametrize("height", [40, -3000])
@pytest.mark.parametrize(
    "rows", [np.arange(4, 20), np.arange(692, 708), np.arange(1480, 1496)], ids=lambda rows: rows[0]
)
def test_a_step_is_taken_out_at_the_ends_and_on_the_burst(rows, height):
    truth = clean("narrow", 300)
    result, flags = mended(truth + height * (rows <= ROWS))
    assert flags.all()
    assert np.abs(result - truth).max() < 5


@pytest.mark.parametrize("way", [1, -1])
def test_a_step_that_rings_in_the_readouts_filter_is_taken_out(way):
    truth, step = clean("narrow", 15), np.arange(100, 1400, 82) <= ROWS
    result, flags = mended(truth + 1e4 * lfilter(*butter(4, 0.75), step, axis=0)[::way])
    assert flags.all()
    assert np.ptp(result - truth, axis=0).max() < 25


@pytest.mark.parametrize("light", LIGHT)
@pytest.mark.parametrize("tail", [0.01, 3, 15])
def test_bursts_and_glitches_are_no_steps(light, tail):
    since = ROWS - np.arange(150, 550, 25)
    block = clean(light, 3000) + (300 * (since >= 0) * np.exp(-since.clip(0) / tail)).astype("f4")
    result, flags = mended(block)
    if light != "slow" or tail < 15:  # Among slow fringes, a slow tail does not show.
        assert not flags.any()
    np.testing.assert_array_equal(result[:, flags == 0], block[:, flags == 0])


@pytest.mark.parametrize(("apart", "second", "spike"), [(12, 1, 0), (16, -1, 0), (0, 0, 5)])
def test_steps_beside_one_another_or_a_glitch_are_taken_out(apart, second, spike):
    truth, since = clean("narrow", 15), ROWS - np.arange(100, 500, 25)
    faults = (since >= 0) + second * (since >= apart) + spike * (since == 0)
    result, flags = mended(truth + 1e4 * faults)
    assert flags.all()
    assert np.abs(result - truth).max() < 8
