"""The flowchart: survey and align the views, derive each pixel's calibration, and apply it."""

import itertools
from collections.abc import Callable

import numpy as np

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.model.parameters import Parameters
from drengine.model.quality import Quality
from drengine.recipes.budget import Needs, Workload, check_size, share_out
from drengine.recipes.context import Context
from drengine.recipes.files import CalibrationFiles
from drengine.recipes.gifts import report
from drengine.recipes.gifts.references import Calibration, lane_factors
from drengine.recipes.gifts.scene import Scene, cube_names
from drengine.recipes.gifts.setup import Setup
from drengine.recipes.gifts.views import SCENE
from drengine.recipes.product import make_product
from drengine.steps.blocks import Indices
from drengine.steps.chirp_z import Chirps
from drengine.steps.simd.lanes import LANES
from drengine.steps.threads import for_each

_ROWS_PER_SAMPLE = 16
_ROWS_PER_CHANNEL_AND_SCAN = 10


def reduce_gifts(
    dataset: Dataset, files: CalibrationFiles, parameters: Parameters, context: Context
) -> Dataset:
    setup = Setup(dataset, files, parameters, context)
    survey, work = setup.survey, _workload(setup, parameters, context)
    scene = Scene(setup.scene, setup.shifts[SCENE], survey, parameters)

    def in_strips(
        job: Callable[[Indices, list[Chirps]], None], progress: Callable[[float], float]
    ) -> None:
        finished = itertools.count(1)

        def run_strip(groups: Indices) -> None:
            job(groups, list(map(survey.transform.chirps, lane_factors(survey, groups))))
            context.on_progress(progress(next(finished) / len(work.strips)))

        for_each(work.strips, run_strip, work.threads)

    def derive_all() -> dict[int, Calibration]:
        derived, references = dict[int, Calibration](), setup.references
        in_strips(
            lambda groups, chirps: derived.update(
                zip(groups[:, 0].tolist(), references.calibrate(groups, chirps), strict=True)
            ),
            lambda share: share / 2,
        )
        return derived

    if parameters.sample_only or parameters.memory_limit:
        calibrations = setup.references.calibrate
    else:
        shifts = [shift for name, shift in setup.shifts.items() if name != SCENE]
        warm = context.calibration(derive_all, "pixels", *setup.identity, *shifts)

        def calibrations(groups: Indices, chirps: list[Chirps]) -> list[Calibration]:
            return [warm[first] for first in groups[:, 0].tolist()]

    in_strips(
        lambda groups, chirps: scene.calibrate(groups, chirps, calibrations(groups, chirps)),
        lambda share: (1 + share) / 2,
    )

    arrays = scene.arrays()
    if not (arrays["quality"] & (Quality.DEAD | Quality.UNCALIBRATED).value == 0).any():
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
