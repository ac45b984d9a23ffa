"""The flowchart: find the scans and the burst, choose the sizes, reduce the pixels, describe."""

import itertools
from collections.abc import Callable, Mapping

import numpy as np

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.header import Header
from drengine.model.parameters import Parameters
from drengine.recipes.budget import Needs, check_size, share_out
from drengine.recipes.context import Context
from drengine.recipes.fts2.calibration import Calibration, load_calibration
from drengine.recipes.fts2.conditioning import Conditioner
from drengine.recipes.fts2.geometry import Geometry, lay_out
from drengine.recipes.fts2.instrument import Instrument, recognise
from drengine.recipes.fts2.pixels import PixelPipeline
from drengine.recipes.fts2.priors import Priors
from drengine.recipes.fts2.recording import Recording, open_recording
from drengine.recipes.fts2.report import Report
from drengine.recipes.fts2.results import Results
from drengine.recipes.fts2.survey import Survey, survey
from drengine.recipes.product import make_product
from drengine.steps.blocks import Indices
from drengine.steps.simd.lanes import LANES
from drengine.steps.threads import for_each

_SPECTRA_IN_HAND = 6
_PLAN_BYTES_PER_SAMPLE = 200
_BYTES_PER_PIXEL = 400


def reduce_fts2(
    dataset: Dataset,
    calibration_files: Mapping[str, Dataset],
    parameters: Parameters,
    context: Context,
) -> Dataset:
    instrument = recognise(Header(dataset.header), parameters)
    parameters = instrument.settle(parameters)
    recording = open_recording(dataset, instrument, context)
    calibration = load_calibration(calibration_files, instrument, recording.pixel_shape, parameters)
    _check_reach(parameters, calibration, recording.typical_scan.step)
    found = survey(recording, instrument, calibration.stated_zpd_cm, parameters, context)
    geometry = lay_out(recording, found.zpd_cm, parameters, any_step=instrument.is_fts2)
    parameters = _settle_phase_bounds(parameters, found, geometry)
    _check_output_size(recording, geometry, parameters, context)

    conditioner = Conditioner(recording, found, geometry, parameters, context)
    results = Results(recording, geometry, calibration, parameters)
    pipeline = PixelPipeline(conditioner, results, geometry, calibration, parameters, context)
    priors = Priors(recording, results, pipeline.corrector.fitter, found, geometry, calibration)

    def reduce_pixels(pixels: Indices, on_progress: Callable[[float], None]) -> None:
        work = share_out(pixels, _memory_needs(recording, geometry, parameters), parameters)
        finished = itertools.count(1)

        def reduce_strip(groups: Indices) -> None:
            pipeline.reduce(groups, priors.of(groups))
            on_progress(next(finished) / len(work.strips))

        for_each(work.strips, reduce_strip, work.threads)

    reduce_pixels(recording.live, context.on_progress)
    reduce_pixels(priors.lend_to_faint_pixels(), lambda fraction: context.on_progress(1.0))

    arrays = results.arrays(instrument.opd_factor)
    report = Report(
        recording, instrument, found, geometry, calibration, parameters, arrays["quality"]
    )
    for message in report.messages():
        context.on_message(message)
    units = _units(dataset, instrument, parameters)
    return make_product(
        dataset, calibration_files, arrays, units, parameters, report.sizes(), report.steps()
    )


def _memory_needs(recording: Recording, geometry: Geometry, parameters: Parameters) -> Needs:
    samples, pixels = recording.cube.shape
    scans, channels = len(recording.scans), geometry.ss_length * parameters.zero_fill + 1
    spectra = scans * channels * (1 + parameters.keep_scans) + _SPECTRA_IN_HAND * channels
    rows = 2 * samples + 4 * scans * geometry.ds_length + spectra
    shared_bytes = samples * _PLAN_BYTES_PER_SAMPLE + pixels * _BYTES_PER_PIXEL
    return Needs(samples, rows * LANES * 4, shared_bytes)


def _check_output_size(
    recording: Recording, geometry: Geometry, parameters: Parameters, context: Context
) -> None:
    scans, channels = len(recording.scans), geometry.ss_length * parameters.zero_fill + 1
    bytes_per_channel = 4 + 8 * (scans > 1) + 4 * scans * parameters.keep_scans
    size_bytes = (
        channels * bytes_per_channel * max(recording.cube.shape[1], _SPECTRA_IN_HAND * LANES)
    )
    what = f"with zero_fill={parameters.zero_fill}, spectra of {channels} channels"
    check_size(what, size_bytes, parameters, context)


def _check_reach(parameters: Parameters, calibration: Calibration, step_cm: float) -> None:
    nyquist = 0.5 / step_cm
    low, high = parameters.band or (0, nyquist)
    if low >= nyquist:
        raise BadParameterError(
            f"band starts at {low:g} cm-1, but positions {step_cm:g} cm of OPD apart reach only "
            f"{nyquist:g} cm-1"
        )
    for curve in calibration.filter_profile, calibration.transmission:
        if curve and not (curve.wavenumber[0] < high and curve.wavenumber[-1] > low):
            raise BadDataError(
                f"{curve.name} covers {curve.wavenumber[0]:g} to {curve.wavenumber[-1]:g} cm-1, "
                f"and none of the band from {low:g} to {high:g}"
            )


def _settle_phase_bounds(parameters: Parameters, found: Survey, geometry: Geometry) -> Parameters:
    low, high = found.drift_limit, 1.0
    if parameters.band:
        low, high = (2 * geometry.step_cm * edge for edge in parameters.band)
    low = np.clip(low if parameters.phase_low is None else parameters.phase_low, 0, 1)
    high = np.clip(high if parameters.phase_high is None else parameters.phase_high, 0, 1)
    if low >= high:
        low, high = 0, 1
    return parameters.model_copy(update={"phase_low": float(low), "phase_high": float(high)})


def _units(dataset: Dataset, instrument: Instrument, parameters: Parameters) -> dict[str, str]:
    units = dict.fromkeys(("zpd", "zpd_forward", "zpd_backward"), instrument.position_unit)
    if unit := dataset.units.get("signal"):
        unit += " cm" if parameters.scale == "density" else ""
        units |= {"spectrum": unit, "scan_spectrum": unit, "variance": f"({unit})**2"}
    return units | {"wavenumber": "cm-1", "phase_rms": "rad"}
