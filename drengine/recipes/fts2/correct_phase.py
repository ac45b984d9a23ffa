"""Makes each interferogram symmetric."""

from typing import ClassVar

import numpy as np

from drengine.model.quality import Quality
from drengine.recipes.fts2.compare_scans import vote
from drengine.recipes.fts2.state import Fts2, PhasedStrip
from drengine.recipes.stage import PixelStage
from drengine.steps.blocks import flat
from drengine.steps.interferograms.scan_vote import LEAST_VOTERS
from drengine.steps.phase.convolve import plan_convolution
from drengine.steps.phase.fit import MEASURED, MISFIT
from drengine.steps.simd.lanes import LANES

_POOR_MISFIT_RAD = 0.05
_POOR_FRACTION_OF_PEAK = 0.01


class CorrectPhase(PixelStage[Fts2, PhasedStrip]):
    """Convolves each scan with the function that undoes its phase; other methods come later."""

    name = "phase correction"
    parameters = ("phase", "pcf_half_length")
    flag_notes: ClassVar = {
        Quality.POOR_PHASE_FIT: (
            "with a poor phase fit; try phase=mertz, or a higher phase_degree or pcf_half_length"
        )
    }

    def prepare(self, run: Fts2) -> None:
        grid, taps = run.grid, 2 * max(run.grid.pcf_half_length, 1) + 1
        self._rows = grid.rows(grid.short_length, grid.ss_length)
        self._plan = run.context.plan(
            plan_convolution, grid.short_length + grid.ss_length + taps, taps
        )

    def apply(self, run: Fts2, strip: PhasedStrip) -> None:
        rows, margin, usable = self._rows, run.grid.pcf_half_length, strip.usable
        strip.opd_cm = run.sampling.grid_cm[rows]
        if run.parameters.phase != "forman":
            strip.scans = np.ascontiguousarray(strip.scans[:, :, rows])
            return
        fits = strip.phases.fits
        corrected, errors = run.corrector.correct(
            flat(strip.scans),
            slice(rows.start - margin, rows.stop + margin),
            flat(fits),
            flat(strip.phases.spectra),
            self._plan,
        )
        strip.scans = corrected.reshape(*usable.shape[:2], -1, LANES)
        errors = errors.reshape(usable.shape) * fits[:, :, MEASURED]
        poor = (fits[:, :, MISFIT] > _POOR_MISFIT_RAD) | (errors > _POOR_FRACTION_OF_PEAK)
        if poor.any():
            is_usual = 2 * (poor & usable).sum(axis=1) >= usable.sum(axis=1)
            strip.flag(is_usual, Quality.POOR_PHASE_FIT)
        are_few = any(
            usable[:, scans].shape[1] < LEAST_VOTERS for scans in run.recording.directions
        )
        if are_few and len(run.recording.at_pointing) == 1:
            # Too few went one way to vote, but now the two directions are alike.
            vote(run, strip, slice(None))

    def finish(self, run: Fts2) -> None:
        self.ran = run.parameters.phase != "none"
        self.note = run.parameters.phase if self.ran else ""
