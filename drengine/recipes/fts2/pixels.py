"""What happens to each strip of pixels, from raw samples to co-added spectra."""

import numpy as np
from numpy.typing import NDArray

from drengine.model.quality import Quality
from drengine.recipes.context import Context
from drengine.recipes.fts2.conditioning import Conditioner, Stack
from drengine.recipes.fts2.geometry import LEAST_DS_LENGTH
from drengine.recipes.fts2.layout import Layout
from drengine.recipes.fts2.results import Results
from drengine.steps.blocks import Indices, flat
from drengine.steps.interferograms.scan_vote import LEAST_VOTERS
from drengine.steps.phase.convolve import plan_convolution
from drengine.steps.phase.fit import MEASURED, MISFIT
from drengine.steps.phase.forman import PhaseCorrector
from drengine.steps.phase.mertz import magnitude_block, mertz_block, upright_blocks
from drengine.steps.phase.sharing import Fits, Phases, measure_phases, summarise
from drengine.steps.simd.lanes import LANES, Blocks
from drengine.steps.spectra.off_axis import OffAxisTransform
from drengine.steps.spectra.transform import Transform

_POOR_MISFIT_RAD = 0.05
_POOR_FRACTION_OF_PEAK = 0.01


def plan_corrector(layout: Layout, context: Context) -> PhaseCorrector:
    geometry, parameters = layout.geometry, layout.parameters
    return context.plan(
        PhaseCorrector,
        max(geometry.ds_length, 2),
        max(geometry.pcf_half_length, 1),
        parameters.phase_degree,
        parameters.weight_limit,
        parameters.phase_low,
        parameters.phase_high,
    )


def stack_phases(stack: Stack, layout: Layout, corrector: PhaseCorrector, priors: Fits) -> Phases:
    geometry, directions = layout.geometry, layout.recording.directions
    cores = stack.scans[:, :, geometry.rows(geometry.ds_length, geometry.ds_length - 1)].copy()
    if geometry.ds_length < LEAST_DS_LENGTH:
        return Phases(priors, cores, cores)
    return measure_phases(corrector.fitter, cores, stack.usable, directions, priors)


class PixelPipeline:
    """Holds the warm steps and the results that they fill. Threads call it on separate pixels."""

    def __init__(
        self, conditioner: Conditioner, results: Results, layout: Layout, context: Context
    ) -> None:
        geometry, parameters = layout.geometry, layout.parameters
        self._conditioner, self._results, self._geometry = conditioner, results, geometry
        self._off_axis, self._method = layout.calibration.off_axis, parameters.phase
        self._layout = layout
        half_length = max(geometry.pcf_half_length, 1)
        self.corrector = plan_corrector(layout, context)
        rows = geometry.short_length + geometry.ss_length + 1 + 2 * half_length
        self._convolution = context.plan(plan_convolution, rows, 2 * half_length + 1)
        self._transform = context.plan(
            Transform,
            geometry.ss_length,
            geometry.short_length,
            parameters.apodization,
            parameters.zero_fill,
            parameters.phase != "none",
        )

    def reduce(self, groups: Indices, priors: Fits) -> None:
        """`priors` hold, for each direction, the phase of pixels too faint to show their own."""
        stack = self._conditioner.interferograms(groups)
        phases = stack_phases(stack, self._layout, self.corrector, priors)
        rows = self._geometry.rows(self._geometry.short_length, self._geometry.ss_length)
        if self._method == "forman":
            self._make_symmetric(stack, phases, rows)
        else:
            stack.scans = np.ascontiguousarray(stack.scans[:, :, rows])
        stack.scans = self._spectra(stack.scans, phases, groups)
        fits = summarise(phases.fits, stack.usable, self._conditioner.directions)
        if self._geometry.ds_length >= LEAST_DS_LENGTH:
            stack.flag(fits[:, 0, MEASURED] + fits[:, -1, MEASURED] == 0, Quality.NO_BURST)
        self._results.store(groups, stack, fits)

    def _make_symmetric(self, stack: Stack, phases: Phases, rows: slice) -> None:
        margin, usable = self._geometry.pcf_half_length, stack.usable
        corrected, errors = self.corrector.correct(
            flat(stack.scans),
            slice(rows.start - margin, rows.stop + margin),
            flat(phases.fits),
            flat(phases.spectra),
            self._convolution,
        )
        stack.scans = corrected.reshape(*usable.shape[:2], -1, LANES)
        errors = errors.reshape(usable.shape) * phases.fits[:, :, MEASURED]
        poor = (phases.fits[:, :, MISFIT] > _POOR_MISFIT_RAD) | (errors > _POOR_FRACTION_OF_PEAK)
        if poor.any():
            is_usual = 2 * (poor & usable).sum(axis=1) >= usable.sum(axis=1)
            stack.flag(is_usual, Quality.POOR_PHASE_FIT)
        if any(usable[:, scans].shape[1] < LEAST_VOTERS for scans in self._conditioner.directions):
            # Too few went one way to vote, but now the two directions are alike.
            self._conditioner.vote(stack, slice(None), rows)

    def _spectra(
        self, scans: NDArray[np.float32], phases: Phases, groups: Indices
    ) -> NDArray[np.float32]:
        shape = *scans.shape[:2], self._transform.channels, LANES
        if self._off_axis is None:
            cores, fits = flat(phases.cores), flat(phases.fits)
            return self._transformed(self._transform, flat(scans), cores, fits).reshape(shape)
        spectra = np.empty(shape, np.float32)
        for block, factors in enumerate(np.nan_to_num(self._off_axis[groups], nan=1)):
            transform = OffAxisTransform(self._transform, factors)
            cores, fits = phases.cores[block], phases.fits[block]
            spectra[block] = self._transformed(transform, scans[block], cores, fits)
        return spectra

    def _transformed(
        self, transform: Transform, blocks: Blocks, cores: Blocks, fits: Blocks
    ) -> Blocks:
        if self._method in ("forman", "none"):
            spectra = transform.real_blocks(blocks)
            return upright_blocks(spectra) if self._method == "none" else spectra
        spectra = np.empty((len(blocks), transform.channels, LANES), np.float32)
        for index, spectrum in enumerate(map(transform.complex_block, blocks)):
            if self._method == "mertz":
                spectra[index] = mertz_block(spectrum, cores[index], fits[index], transform)
            else:
                spectra[index] = magnitude_block(spectrum)
        return spectra
