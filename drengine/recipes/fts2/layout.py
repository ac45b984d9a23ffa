"""All that is decided for the whole array, before any pixel is reduced."""

from dataclasses import dataclass

import numpy as np

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.header import Header
from drengine.model.parameters import Parameters
from drengine.recipes.context import Context
from drengine.recipes.files import CalibrationFiles
from drengine.recipes.fts2.calibration import Calibration, load_calibration
from drengine.recipes.fts2.geometry import Geometry, lay_out
from drengine.recipes.fts2.instrument import Instrument, recognise
from drengine.recipes.fts2.survey import Survey, survey
from drengine.recipes.recording import Recording, open_recording


@dataclass(frozen=True, eq=False)
class Layout:
    instrument: Instrument
    recording: Recording
    calibration: Calibration
    survey: Survey
    geometry: Geometry
    parameters: Parameters
    """With what the header and the data decided filled in."""


def find_layout(
    dataset: Dataset,
    calibration_files: CalibrationFiles,
    parameters: Parameters,
    context: Context,
) -> Layout:
    instrument = recognise(Header(dataset.header), parameters)
    parameters = instrument.settle(parameters)
    recording = open_recording(dataset, instrument.stage_centre, instrument.opd_factor, context)
    calibration = load_calibration(
        calibration_files, instrument, recording.signal.pixel_shape, parameters
    )
    _check_reach(parameters, calibration, recording.typical_scan.step)
    found = survey(recording, instrument, calibration.stated_zpd_cm, parameters, context)
    try:
        geometry = lay_out(recording, found.zpd_cm, parameters, any_step=instrument.is_fts2)
    except BadDataError as error:
        if not (found.searched and parameters.band):
            raise
        low, high = parameters.band
        raise BadDataError(
            f"the only burst from {low:g} to {high:g} cm-1 is at an end of the scan, so check band "
            f"and opd_factor. If they are right: {error}"
        ) from None
    parameters = _settle_phase_bounds(parameters, found, geometry)
    return Layout(instrument, recording, calibration, found, geometry, parameters)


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
