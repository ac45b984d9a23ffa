"""Exact off-axis correction, as a stand-in for the plain transform."""

import numpy as np
from numpy.typing import NDArray

from drengine.steps.simd.lanes import Block
from drengine.steps.spectra.chirp_z import (
    ChirpPlan,
    Chirps,
    chirps_for,
    plan_chirp_z,
    real_chirp_z,
)
from drengine.steps.spectra.transform import Transform


class OffAxisTransform(Transform):
    """`transform` for a block whose lanes see `factors` times the nominal OPD."""

    def __init__(self, transform: Transform, factors: NDArray[np.float64]) -> None:
        vars(self).update(vars(transform))
        self._factors, self._is_quick = factors, False
        self._chirps: dict[tuple[int, int], tuple[Chirps, ChirpPlan]] = {}

    def fourier_block(self, block: Block, weights: NDArray[np.float32], zpd_row: int) -> Block:
        key = len(weights), zpd_row
        if key not in self._chirps:
            turns = 0.5 / (self.channels - 1)
            plan = plan_chirp_z(-zpd_row, len(weights), 0, self.channels, turns)
            self._chirps[key] = chirps_for(plan, self._factors), plan
        return real_chirp_z(block, weights, *self._chirps[key])
