"""The last word on each pixel, for recipes that make their interferograms symmetric."""

import threading
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import Mask
from drengine.recipes.reduction import Reduction
from drengine.recipes.stage import PixelStage, Run, Work
from drengine.steps.spectra.residue import (
    ASYMMETRY,
    DISAGREEMENT,
    OUTSIDE,
    PHASE,
    ResiduePlan,
    residues,
)

_LIMITS = {ASYMMETRY: 0.014, PHASE: 0.014, OUTSIDE: 0.014, DISAGREEMENT: 0.1}
"""Shares of the peak. Scans differ by more than that for honest reasons, such as the weather."""


class CheckResidue(PixelStage[Run, Work]):
    """Flags pixels whose imaginary part, or whose scans' differences, are more than noise."""

    name = "result check"
    causes: ClassVar[dict[int, str]] = {
        ASYMMETRY: "the two sides of ZPD differ, as after a glitch or jump that could not be "
        "mended, pickup in the band, or a source that varied",
        PHASE: "the phase is wrong; check band, or for a bright double-sided scan try "
        "phase=magnitude",
        OUTSIDE: "the spectrum does not fall to zero above the band, as after a glitch or "
        "clipping on the burst",
        DISAGREEMENT: "the scans disagree; keep_scans=true shows how",
    }

    def __init__(self) -> None:
        super().__init__()
        self._found: dict[int, set[int]] = {cause: set() for cause in _LIMITS}
        self._lock = threading.Lock()

    def suspects(
        self,
        scans: NDArray[np.float32],
        usable: Mask,
        is_forward: Mask,
        zero_row: int,
        plan: ResiduePlan,
        pixels: NDArray[Any],
        causes: tuple[int, ...] = tuple(_LIMITS),
    ) -> Mask:
        """(block, lane), from (block, scan, row, lane) interferograms that should be alike."""
        mean = usable / usable.sum(axis=1, keepdims=True).clip(1)
        is_first = (
            is_forward
            if np.ptp(is_forward.view(np.int8))
            else np.arange(len(is_forward)) < len(is_forward) / 2
        )
        halves = [usable & half[:, np.newaxis] for half in (is_first, ~is_first)]
        counts = [half.sum(axis=1, keepdims=True) for half in halves]
        difference = (halves[0] * counts[1] - halves[1] * counts[0]) * mean
        difference /= np.sqrt(counts[0] * counts[1]).clip(1)
        errors = residues(scans, np.array([mean, difference], np.float32), zero_row, plan)
        found = {cause: errors[:, cause] > _LIMITS[cause] for cause in causes}
        with self._lock:
            for cause, is_found in found.items():
                self._found[cause] |= set(pixels[is_found])
        return np.logical_or.reduce([*found.values()]) & usable.any(axis=1)

    def finish(self, run: Reduction) -> None:
        counts = {cause: len(pixels) for cause, pixels in self._found.items() if pixels}
        self.note = f"{len(set().union(*self._found.values()))} pixels suspect"
        for cause, count in counts.items():
            run.context.warn(
                f"in {count} of {run.signal.cube.shape[1]} pixels {self.causes[cause]}"
            )
