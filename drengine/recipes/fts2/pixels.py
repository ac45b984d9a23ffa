"""What happens to each block of pixels, from raw samples to co-added spectra."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from drengine.model.parameters import Parameters
from drengine.model.quality import Quality
from drengine.recipes.context import Context
from drengine.recipes.fts2.calibration import Calibration
from drengine.recipes.fts2.conditioning import Conditioner, Stack
from drengine.recipes.fts2.geometry import LEAST_DS_LENGTH, Geometry
from drengine.recipes.fts2.phasing import ScanPhase, measure_phases, summarise
from drengine.recipes.fts2.results import Results
from drengine.steps.blocks import Indices
from drengine.steps.forman import PhaseCorrector, convolve
from drengine.steps.mertz import magnitude_block, mertz_block, upright_block
from drengine.steps.off_axis import OffAxisTransform
from drengine.steps.phase_fit import MEASURED, MISFIT
from drengine.steps.scan_vote import LEAST_VOTERS
from drengine.steps.simd.lanes import Block
from drengine.steps.transform import Transform

_POOR_MISFIT_RAD = 0.05
_POOR_FRACTION_OF_PEAK = 0.01


class PixelPipeline:
    """Holds the warm steps and the results that they fill. Threads call it on separate pixels."""

    def __init__(
        self,
        conditioner: Conditioner,
        results: Results,
        geometry: Geometry,
        calibration: Calibration,
        parameters: Parameters,
        context: Context,
    ) -> None:
        self._conditioner, self._results, self._geometry = conditioner, results, geometry
        self._off_axis, self._method = calibration.off_axis, parameters.phase
        self.corrector = context.plan(
            PhaseCorrector,
            max(geometry.ds_length, 2),
            max(geometry.pcf_half_length, 1),
            parameters.phase_degree,
            parameters.weight_limit,
            parameters.phase_low,
            parameters.phase_high,
        )
        self._transform = context.plan(
            Transform,
            geometry.ss_length,
            geometry.short_length,
            parameters.apodization,
            parameters.zero_fill,
            parameters.phase != "none",
        )

    def reduce(self, pixels: Indices, priors: Sequence[Block]) -> None:
        """`priors` hold, for each direction, the phase of pixels too faint to show their own."""
        stack = self._conditioner.interferograms(pixels)
        phases, fits = self._measure_phase(stack, priors)
        geometry, margin = self._geometry, self._geometry.pcf_half_length
        scans = stack.scans[
            :, geometry.rows(geometry.short_length + margin, geometry.ss_length + margin)
        ]
        if self._method == "forman":
            scans = self._make_symmetric(scans, phases, stack)
        spectra = self._spectra(scans, phases, pixels)
        self._results.store(pixels, spectra, stack.usable, fits, stack.flags)

    def _measure_phase(
        self, stack: Stack, priors: Sequence[Block]
    ) -> tuple[list[ScanPhase], Sequence[Block]]:
        """The phase of each scan, and one fit for each direction."""
        geometry, directions = self._geometry, self._conditioner.directions
        if geometry.ds_length < LEAST_DS_LENGTH:
            return [], priors
        cores = stack.scans[:, geometry.rows(geometry.ds_length, geometry.ds_length - 1)]
        phases = measure_phases(self.corrector.fitter, cores, stack.usable, directions, priors)
        fits = [summarise(phases[members], stack.usable[members]) for members in directions]
        stack.flag(fits[0][MEASURED] + fits[-1][MEASURED] == 0, Quality.NO_BURST)
        return phases, fits

    def _make_symmetric(
        self, scans: NDArray[np.float32], phases: Sequence[ScanPhase], stack: Stack
    ) -> NDArray[np.float32]:
        corrected, poor = [], np.empty(stack.usable.shape, np.bool_)
        for scan, phase in enumerate(phases):
            taps, error = self.corrector.correction_function(phase.fit, phase.spectrum)
            corrected.append(convolve(scans[scan], taps))
            poor[scan] = phase.fit[MISFIT] > _POOR_MISFIT_RAD
            poor[scan] |= error[0] * phase.fit[MEASURED] > _POOR_FRACTION_OF_PEAK
        if poor.any():
            is_usual = 2 * (poor & stack.usable).sum(axis=0) >= stack.usable.sum(axis=0)
            stack.flag(is_usual, Quality.POOR_PHASE_FIT)
        symmetric = Stack.of(corrected)
        if any(len(scans[members]) < LEAST_VOTERS for members in self._conditioner.directions):
            # Too few went one way to vote, but now the two directions are alike.
            rows = self._geometry.rows(self._geometry.short_length, self._geometry.ss_length)
            self._conditioner.vote(symmetric, stack, slice(None), rows)
        return symmetric

    def _spectra(
        self, scans: NDArray[np.float32], phases: Sequence[ScanPhase], pixels: Indices
    ) -> Iterator[Block]:
        transform = self._transform
        if self._off_axis is not None:
            transform = OffAxisTransform(transform, np.nan_to_num(self._off_axis[pixels], nan=1))
        for scan, block in enumerate(scans):
            match self._method:
                case "forman":
                    yield transform.real_block(block)
                case "mertz":
                    phase = phases[scan]
                    yield mertz_block(
                        transform.complex_block(block), phase.core, phase.fit, transform
                    )
                case "magnitude":
                    yield magnitude_block(transform.complex_block(block))
                case "none":
                    yield upright_block(transform.real_block(block))
