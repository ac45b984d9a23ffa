"""What happens to each block of pixels, from raw samples to spectra."""

import numpy as np

from drengine.model.parameters import Parameters
from drengine.model.quality import Quality
from drengine.recipes.context import Context
from drengine.recipes.fts2.geometry import LEAST_DS_LENGTH, Geometry
from drengine.recipes.fts2.recording import Recording
from drengine.recipes.fts2.survey import Survey
from drengine.steps.baseline import Baseline
from drengine.steps.blocks import Indices, gather, scatter
from drengine.steps.deglitch import Deglitcher, sample_resolution
from drengine.steps.forman import PhaseCorrector, convolve
from drengine.steps.interpolate import Interpolator
from drengine.steps.mertz import magnitude_block, mertz_block
from drengine.steps.phase_fit import MEASURED, MISFIT
from drengine.steps.repair import LONGEST_REPAIR, repair_block
from drengine.steps.simd.lanes import Block
from drengine.steps.transform import Transform

_POOR_MISFIT_RAD = 0.05
_POOR_FRACTION_OF_PEAK = 0.01


class PixelPipeline:
    """Holds the warm steps and the arrays that they fill. Threads call it on separate pixels."""

    def __init__(
        self,
        recording: Recording,
        survey: Survey,
        geometry: Geometry,
        parameters: Parameters,
        context: Context,
    ) -> None:
        self._recording, self._survey = recording, survey
        self._geometry, self._parameters = geometry, parameters
        position = recording.scan.position
        opd_cm = position - survey.zpd_cm
        in_core = np.abs(opd_cm) <= geometry.ds_length * geometry.step_cm
        self._searched = np.where(
            in_core, parameters.deglitch in (1, 3), parameters.deglitch in (2, 3)
        )
        self._deglitcher = context.plan(Deglitcher, position)
        self._baseline = context.plan(Baseline, opd_cm, (parameters.band or (0.0,))[0])
        self._interpolator = context.plan(Interpolator, position, geometry.grid_cm)
        self._corrector = context.plan(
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
        self._prior = self._corrector.fitter.plain_delay(
            (survey.zpd_cm - geometry.zero_cm) / geometry.stride_cm
        )
        pixels = recording.cube.shape[1]
        self.spectrum = np.empty((self._transform.channels, pixels), np.float32)
        self.fit = np.full((len(self._prior), pixels), np.nan, np.float32)
        self.quality = np.full(pixels, Quality.DEAD, np.uint16)

    def __call__(self, pixels: Indices) -> None:
        scan, geometry = self._recording.scan, self._geometry
        samples, levels = gather(self._recording.cube, scan.rows, pixels)
        missing, longest_run = repair_block(samples, scan.position)
        flags = Quality.REPAIRED.value * (missing > 0) | Quality.GAP.value * (
            longest_run > LONGEST_REPAIR
        )
        if self._searched.any():
            resolution = sample_resolution(self._recording.cube.dtype, levels)
            glitches = self._deglitcher.clean_block(
                samples, self._searched, self._survey.leak, resolution
            )
            flags |= Quality.DEGLITCHED.value * (glitches > 0)
        self._baseline.subtract_from_block(samples)
        interferogram = self._interpolator.resample_block(samples)

        core = interferogram[geometry.rows(geometry.ds_length, geometry.ds_length - 1)]
        fit = self._prior
        if geometry.ds_length >= LEAST_DS_LENGTH:
            fit, core_spectrum = self._corrector.fitter.fit_block(core, self._prior)
            flags |= Quality.NO_BURST.value * (fit[MEASURED] == 0)
        margin = geometry.pcf_half_length
        used = interferogram[
            geometry.rows(geometry.short_length + margin, geometry.ss_length + margin)
        ]
        match self._parameters.phase:
            case "forman":
                taps, error = self._corrector.correction_function(fit, core_spectrum)
                poor = (fit[MISFIT] > _POOR_MISFIT_RAD) | (error[0] > _POOR_FRACTION_OF_PEAK)
                flags |= Quality.POOR_PHASE_FIT.value * (poor & (fit[MEASURED] > 0))
                spectrum = self._transform.real_block(convolve(used, taps))
            case "mertz":
                spectrum = mertz_block(
                    self._transform.complex_block(used), core, fit, self._transform
                )
            case "magnitude":
                spectrum = magnitude_block(self._transform.complex_block(used))
            case "none":
                spectrum = _upright(self._transform.real_block(used))
        if self._parameters.scale == "density":
            spectrum /= geometry.spacing
        if self._parameters.absolute:
            np.abs(spectrum, out=spectrum)
        scatter(spectrum, pixels, self.spectrum)
        self.fit[:, pixels] = fit
        self.quality[pixels] = np.where(2 * missing > len(samples), Quality.DEAD.value, flags)


def _upright(spectrum: Block) -> Block:
    """Turn over the spectra that are clearly negative, which noise alone never is."""
    squares = np.square(spectrum, dtype=np.float64)
    is_negative = np.sum(squares, axis=0, where=spectrum < 0) > 0.75 * squares.sum(axis=0)
    return np.where(is_negative, -spectrum, spectrum)
