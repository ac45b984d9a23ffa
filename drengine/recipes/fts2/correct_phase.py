"""Makes each interferogram symmetric."""

import numpy as np

from drengine.model.arrays import Mask
from drengine.model.quality import Quality
from drengine.recipes.fts2.compare_scans import vote
from drengine.recipes.fts2.state import Fts2, PhasedStrip
from drengine.recipes.stage import PixelStage, key_of
from drengine.steps.blocks import flat
from drengine.steps.interferograms.scan_vote import LEAST_VOTERS
from drengine.steps.phase.convolve import plan_convolution
from drengine.steps.phase.fit import AREA, MEASURED, MISFIT
from drengine.steps.phase.sharing import Fits, Phases
from drengine.steps.simd.lanes import LANES

_POOR_MISFIT_RAD = {False: 0.05, True: 0.15}
"""With both sides, a phase error costs only its square."""
_POOR_FRACTION_OF_PEAK, _SOME_MISFIT_RAD = 0.04, 0.03


class CorrectPhase(PixelStage[Fts2, PhasedStrip]):
    """Convolves each scan with the function that undoes its phase; other methods come later."""

    name = "phase correction"
    parameters = ("phase", "pcf_half_length")

    def prepare(self, run: Fts2) -> None:
        grid, taps = run.grid, 2 * max(run.grid.pcf_half_length, 1) + 1
        self._rows = grid.rows(grid.short_length, grid.ss_length)
        self._plan = run.context.plan(
            plan_convolution, grid.short_length + grid.ss_length + taps, taps
        )

        is_kept = key_of(self.name) in map(key_of, run.given.keep or ())
        if is_kept and run.parameters.phase in ("mertz", "magnitude"):
            run.context.warn(
                f"phase={run.parameters.phase} corrects the spectrum, so what is kept of "
                "phase_correction is not symmetric; phase=forman corrects the interferogram"
            )

    def apply(self, run: Fts2, strip: PhasedStrip) -> None:
        rows, margin, usable = self._rows, run.grid.pcf_half_length, strip.usable
        strip.opd_cm = run.sampling.grid_cm[rows]
        if not run.convolves:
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
        poor = _is_poor(run, strip.phases, errors.reshape(usable.shape))
        if poor.any():
            is_usual = 2 * (poor & usable).sum(axis=1) >= usable.sum(axis=1)
            strip.flag(is_usual, Quality.POOR_PHASE_FIT)
        if run.parameters.phase == "mertz":
            strip.phases = _what_is_left(run, strip)
        are_few = any(
            usable[:, scans].shape[1] < LEAST_VOTERS for scans in run.recording.directions
        )
        if are_few and len(run.recording.at_pointing) == 1:
            # Too few went one way to vote, but now the two directions are alike.
            vote(run, strip, slice(None))

    def finish(self, run: Fts2) -> None:
        self.flag_notes = {Quality.POOR_PHASE_FIT: _advice(run)}
        self.ran = run.parameters.phase != "none"
        self.note = run.parameters.phase if self.ran else ""


def _is_poor(run: Fts2, phases: Phases, errors: Fits) -> Mask:
    """(block, scan, lane)."""
    misfit = phases.fits[:, :, MISFIT]
    is_off = errors * phases.fits[:, :, MEASURED] > _POOR_FRACTION_OF_PEAK
    if is_off.any():  # The core's window alone bends the phase of a dispersed band's edges.
        own = run.corrector.own_errors(flat(phases.fits), flat(phases.spectra))
        is_off &= (
            (own.reshape(errors.shape) > _POOR_FRACTION_OF_PEAK)
            | (misfit > _SOME_MISFIT_RAD)
            | ((errors > 3 * _POOR_FRACTION_OF_PEAK) & (not run.grid.double_sided))
        )
    return is_off | (misfit > _POOR_MISFIT_RAD[run.grid.double_sided])


def _what_is_left(run: Fts2, strip: PhasedStrip) -> Phases:
    """For Mertz's method to measure, once the polynomial is taken out."""
    ds_length, zero = run.grid.ds_length, run.grid.short_length
    cores, before = np.zeros_like(strip.phases.cores), min(zero, ds_length)
    piece = strip.scans[:, :, zero - before : zero + ds_length]
    cores[:, :, ds_length - before :][:, :, : piece.shape[2]] = piece
    fits, fitter = np.empty_like(strip.phases.fits), run.corrector.fitter
    fits[:] = fitter.plain_fits()
    _, spectra = fitter.fit_blocks(flat(cores), flat(fits))
    fits[:, :, [MEASURED, AREA]] = strip.phases.fits[:, :, [MEASURED, AREA]]
    spectra = spectra.reshape(strip.phases.spectra.shape)
    return strip.phases._replace(fits=fits, cores=cores, spectra=spectra)


def _advice(run: Fts2) -> str:
    if run.grid.pcf_half_length >= run.grid.ds_length:
        return "with a poor phase fit, as the burst is wider than the samples on both sides of it"
    return "with a phase that no low polynomial fits; phase=mertz follows the measured one"
