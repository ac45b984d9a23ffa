"""The flowchart: look at the scan, choose the sizes, reduce the pixels, describe the result."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.model.dataset import Dataset
from drengine.model.errors import BadParameterError
from drengine.model.parameters import Parameters
from drengine.model.quality import Quality
from drengine.recipes.context import Context
from drengine.recipes.fts2.geometry import Geometry, lay_out
from drengine.recipes.fts2.pixels import PixelPipeline
from drengine.recipes.fts2.recording import open_recording
from drengine.recipes.fts2.report import describe_steps, tell_user
from drengine.recipes.fts2.survey import survey
from drengine.recipes.product import make_product
from drengine.steps.blocks import Indices, group_pixels
from drengine.steps.phase_fit import DELAY, RMS, channel_coefficients
from drengine.steps.threads import for_each


def reduce_fts2(dataset: Dataset, parameters: Parameters, context: Context) -> Dataset:
    recording = open_recording(dataset)
    _check_band(parameters, recording.scan.step)
    found = survey(recording, parameters.band, context)
    geometry = lay_out(recording.scan, found.zpd_cm, parameters)
    parameters = _settle(parameters, geometry)

    pipeline = PixelPipeline(recording, found, geometry, parameters, context)
    groups, finished = group_pixels(recording.live), itertools.count(1)

    def reduce_group(pixels: Indices) -> None:
        pipeline(pixels)
        context.on_progress(next(finished) / len(groups))

    for_each(groups, reduce_group, parameters.threads)

    arrays = _arrays(pipeline, geometry, parameters, recording.pixel_shape)
    sizes = {
        "ds": geometry.ds_length,
        "ss": geometry.ss_length,
        "pcf": 2 * geometry.pcf_half_length,
    }
    steps = describe_steps(found, geometry, parameters, arrays["quality"])
    tell_user(context, found, geometry, parameters, arrays["quality"])
    return make_product(dataset, arrays, _units(dataset, parameters), parameters, sizes, steps)


def _check_band(parameters: Parameters, step_cm: float) -> None:
    nyquist = 0.5 / step_cm
    if parameters.band and parameters.band[0] >= nyquist:
        raise BadParameterError(
            f"band starts at {parameters.band[0]:g} cm-1, but positions {step_cm:g} cm apart "
            f"reach only {nyquist:g} cm-1"
        )


def _settle(parameters: Parameters, geometry: Geometry) -> Parameters:
    """Fill in what was left for the data to decide."""
    low, high = (2 * geometry.step_cm * edge for edge in parameters.band or (0, np.inf))
    low = np.clip(low if parameters.phase_low is None else parameters.phase_low, 0, 1)
    high = np.clip(high if parameters.phase_high is None else parameters.phase_high, 0, 1)
    if low >= high:
        low, high = 0, 1
    degree = 2 if parameters.phase_degree is None else parameters.phase_degree
    return parameters.model_copy(
        update={"phase_low": float(low), "phase_high": float(high), "phase_degree": degree}
    )


def _arrays(
    pipeline: PixelPipeline, geometry: Geometry, parameters: Parameters, shape: tuple[int, ...]
) -> dict[str, NDArray[Any]]:
    dead = (pipeline.quality & Quality.DEAD) > 0
    pipeline.spectrum[:, dead] = pipeline.fit[:, dead] = np.nan
    coefficients = np.sign(geometry.stride_cm) * channel_coefficients(pipeline.fit)
    per_pixel = {
        "spectrum": pipeline.spectrum,
        "quality": pipeline.quality,
        "phase_coefficients": coefficients.astype(np.float32),
        "phase_rms": pipeline.fit[RMS],
        "zpd": geometry.zero_cm + geometry.stride_cm * pipeline.fit[DELAY].astype(np.float64),
    }
    wavenumber = np.arange(len(pipeline.spectrum)) * (geometry.spacing / parameters.zero_fill)
    return {"wavenumber": wavenumber} | {
        name: values.reshape((*values.shape[:-1], *shape)) for name, values in per_pixel.items()
    }


def _units(dataset: Dataset, parameters: Parameters) -> dict[str, str]:
    units = {"wavenumber": "cm-1", "zpd": "cm", "phase_rms": "rad"}
    if signal_unit := dataset.units.get("signal"):
        units["spectrum"] = f"{signal_unit} cm" if parameters.scale == "density" else signal_unit
    return units
