"""The scenarios' checks must notice what they are there for."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest

import drengine
from tests.soak.findings import Findings, ViolationError
from tests.soak.logs import FORGED_LINE, check_log
from tests.soak.orders import random_order, write_cubes


def test_an_output_must_be_the_orders_own_to_the_last_bit(tmp_path):
    cube, twin = write_cubes(tmp_path / "data", [(2, 3)])
    order = random_order("a", [cube], Random(0))
    right = drengine.reduce(cube.arrays, **order.parameters)
    order.verify(drengine.write(right, tmp_path / "right"))

    nudged = right["spectrum"].copy()
    nudged[100, 1, 2] = np.nextafter(nudged[100, 1, 2], np.float32("inf"))
    for wrong in (
        replace(right, arrays={**right.arrays, "spectrum": nudged}),
        drengine.reduce(twin.arrays, **order.parameters),
        drengine.reduce(cube.arrays, **order.parameters | {"weight_limit": 0.01}),
    ):
        with pytest.raises(ViolationError):
            order.verify(drengine.write(wrong, tmp_path / "wrong"))


@pytest.mark.parametrize(
    ("ending", "is_sound"),
    [("", True), (f"\r{FORGED_LINE}", False), ("\x1b[2J", False), (" Traceback (most", False)],
)
def test_a_log_holds_only_the_daemons_own_lines(tmp_path, ending, is_sound):
    log, findings = tmp_path / "log", Findings()
    log.write_text(f"2026-03-01 09:30:00,120 INFO job 3f9c started{ending}\n")
    check_log(log, findings)
    assert (not findings.violations) == is_sound
