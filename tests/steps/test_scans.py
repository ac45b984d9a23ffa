import numpy as np
import pytest

from drengine.steps.interferograms.scans import find_sweeps, whole_scans

RAMP = np.arange(200.0)


def scans_of(*legs):
    return whole_scans(find_sweeps(np.concatenate(legs)))


def test_rests_with_encoder_noise_are_dropped_however_long():
    rest = 1e-3 * np.random.default_rng(0).standard_normal(3000)
    scans = scans_of(rest, RAMP, 199 + rest, RAMP[::-1], rest)
    assert [(scan.forward, len(scan.rows)) for scan in scans] == [(True, 200), (False, 200)]


@pytest.mark.parametrize("flyback", [[], RAMP[::-4], RAMP[::-20]], ids=["instant", "slow", "quick"])
def test_a_flyback_is_no_scan(flyback):
    scans = scans_of(RAMP, flyback, RAMP, flyback, RAMP)
    assert [scan.forward for scan in scans] == [True] * 3
    assert all(scan.travel >= 196 for scan in scans)


def test_a_scan_that_starts_half_way_is_left_out():
    assert [scan.forward for scan in scans_of(RAMP[90:], RAMP[::-1], RAMP)] == [False, True]


def test_a_stall_leaves_one_scan():
    [scan] = scans_of(RAMP[:100], np.full(50, 99.0), RAMP[100:])
    assert np.array_equal(scan.position, RAMP)
    assert not len(scan.blanks)


def test_lost_frames_get_stand_ins():
    [scan] = scans_of(RAMP[:100], RAMP[110:])
    assert np.array_equal(scan.position, RAMP)
    assert scan.blanks.tolist() == list(range(100, 110))
