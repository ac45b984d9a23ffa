"""The flowchart: survey and align the views, derive each pixel's calibration, and apply it."""

from collections.abc import Callable

import numpy as np

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.model.parameters import Parameters
from drengine.recipes.budget import Needs, Workload, check_size, share_out
from drengine.recipes.context import Context
from drengine.recipes.cubes import has_spectrum
from drengine.recipes.files import CalibrationFiles
from drengine.recipes.gifts import report
from drengine.recipes.gifts.references import Calibration, lane_factors
from drengine.recipes.gifts.scene import Scene, cube_names
from drengine.recipes.gifts.setup import Setup
from drengine.recipes.gifts.views import SCENE
from drengine.recipes.product import make_product
from drengine.runtime.threads import for_each
from drengine.steps.blocks import Indices
from drengine.steps.simd.lanes import LANES
from drengine.steps.spectra.chirp_z import Chirps

_ROWS_PER_SAMPLE = 16
_ROWS_PER_CHANNEL_AND_SCAN = 10


def reduce_gifts(
    dataset: Dataset, files: CalibrationFiles, parameters: Parameters, context: Context
) -> Dataset:
    setup = Setup(dataset, files, parameters, context)
    survey, work = setup.survey, _workload(setup, parameters, context)
    calibrations_of = _calibrations(setup, work, parameters, context)
    scene = Scene(setup.scene, setup.shifts[SCENE], survey, parameters)

    def calibrate_strip(groups: Indices) -> None:
        chirps = _chirps(setup, groups)
        scene.calibrate(groups, chirps, calibrations_of(groups, chirps))

    for_each(work.strips, calibrate_strip, work.threads, context.progress_between(0.5, 1))

    arrays = scene.arrays()
    if not has_spectrum(arrays["quality"]).any():
        raise BadDataError(
            f"no pixel responds between {survey.band[0]:g} and {survey.band[1]:g} cm-1: the scene "
            "is flat, or the blackbody views do not differ there"
        )
    for message in report.messages(setup, arrays["quality"]):
        context.on_message(message)
    temperatures = {f"{name}_temperature": value for name, value in survey.temperatures_k.items()}
    used = parameters.model_copy(update={"band": survey.band, **temperatures})
    steps = report.steps(setup, parameters)
    return make_product(
        dataset, files, arrays, report.units(dataset), used, report.sizes(setup), steps
    )


def _calibrations(
    setup: Setup, work: Workload, parameters: Parameters, context: Context
) -> Callable[[Indices, list[Chirps]], list[Calibration]]:
    """Each block's. The whole array's are derived at once and kept warm, where memory allows."""
    if parameters.sample_only or parameters.memory_limit:
        return setup.references.calibrate

    def derive_all() -> dict[int, Calibration]:
        derived, references = dict[int, Calibration](), setup.references

        def derive(groups: Indices) -> None:
            calibrations = references.calibrate(groups, _chirps(setup, groups))
            derived.update(zip(groups[:, 0].tolist(), calibrations, strict=True))

        for_each(work.strips, derive, work.threads, context.progress_between(0, 0.5))
        return derived

    shifts = [shift for name, shift in setup.shifts.items() if name != SCENE]
    warm = context.calibration(derive_all, "pixels", *setup.identity, *shifts)
    return lambda groups, _: [warm[first] for first in groups[:, 0].tolist()]


def _chirps(setup: Setup, groups: Indices) -> list[Chirps]:
    return list(map(setup.survey.transform.chirps, lane_factors(setup.survey, groups)))


def _workload(setup: Setup, parameters: Parameters, context: Context) -> Workload:
    survey, scans = setup.survey, len(setup.scene)
    samples, pixels = 2 * survey.sampling.half_length, len(survey.inventory.flags)
    channels = len(survey.transform.wavenumber)
    cubes = len(cube_names(scans, survey, parameters)) + (scans - 1) * parameters.keep_scans
    check_size(
        f"spectra of {channels} channels", 4 * cubes * channels * pixels, parameters, context
    )
    chosen = (
        np.flatnonzero(survey.inventory.is_sampled) if parameters.sample_only else np.arange(pixels)
    )
    if not len(chosen):
        raise BadDataError(
            "no sample can be drawn, as one readout tap has no accepted pixel; widen "
            "responsivity_limits or noise_limit"
        )
    every_scan = sum(map(len, setup.shifts.values()))
    rows = _ROWS_PER_SAMPLE * samples + _ROWS_PER_CHANNEL_AND_SCAN * channels * every_scan
    return share_out(chosen, Needs(samples, 4 * LANES * (rows + scans * samples), 0), parameters)
