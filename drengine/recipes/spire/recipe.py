"""The flowchart: timelines, interferograms, spectra and their mean; then a map."""

from dataclasses import replace

import numpy as np

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.parameters import Parameters
from drengine.recipes.budget import check_size
from drengine.recipes.context import Context
from drengine.recipes.files import CalibrationFiles
from drengine.recipes.product import make_product
from drengine.recipes.spire import report
from drengine.recipes.spire.calibration import ARRAY_BANDS_GHZ, Calibration
from drengine.recipes.spire.fluxes import Fluxes
from drengine.recipes.spire.interferograms import Interferometer
from drengine.recipes.spire.maps import project
from drengine.recipes.spire.observation import Observation, open_timelines
from drengine.recipes.spire.pointing import find_pointing
from drengine.recipes.spire.results import Results
from drengine.runtime.threads import for_each
from drengine.steps.spectra.apodize import apodize_spectra

_STANDARD_APODIZATION = "hann"


def reduce_spire(
    dataset: Dataset, files: CalibrationFiles, parameters: Parameters, context: Context
) -> Dataset:
    _check_parameters(parameters)
    signal = open_timelines(dataset)
    calibration = Calibration(files.get("calibration"), signal.cube.shape[1])
    observation = Observation(dataset, calibration, signal, parameters)
    pointing = find_pointing(observation, calibration)
    size_bytes = 8 * observation.grid.padded * max(4 * len(observation.sweeps), 100)
    check_size(f"spectra of {observation.grid.padded} channels", size_bytes, parameters, context)
    interferometer = Interferometer(observation, calibration, parameters, context)
    fluxes = Fluxes(observation, calibration, parameters)
    bands = _chosen_bands(calibration, fluxes, parameters)
    results = Results(observation, pointing, list(bands.values()), parameters, context)
    windows = parameters.apodization, _STANDARD_APODIZATION

    def reduce_detector(detector: int) -> None:
        timeline = interferometer.timeline(detector)
        results.start(detector, timeline)
        for block, stack in interferometer.stacks(detector, timeline, pointing.blocks):
            spectra = fluxes.of(detector, stack.scans, interferometer.spectra(stack))
            # Last, or the window would blur the bright telescope and not the model of it.
            zero_fill = observation.grid.padded / stack.reach
            products = (apodize_spectra(spectra, window, zero_fill) for window in windows)
            results.store(block, detector, bands[detector], stack, *products)

    for_each(bands, reduce_detector, parameters.threads, context.on_progress)
    arrays, grid_note = results.by_pointing(), ""
    for message in report.messages(observation, pointing, results.quality[:, list(bands)]):
        context.on_message(message)
    if parameters.projection == "none":
        arrays = results.shaped(arrays)
    else:
        arrays, grid_note = project(arrays, pointing, calibration, parameters, context)
        context.on_message(f"map: {grid_note}")

    steps = report.steps(observation, pointing, calibration, fluxes, parameters, grid_note)
    source = replace(dataset, origin=None, header=report.header(observation))
    units, sizes = report.units(fluxes), report.sizes(observation, pointing)
    return make_product(source, files, arrays, units, parameters, sizes, steps)


def _check_parameters(parameters: Parameters) -> None:
    if parameters.projection != "none" and (not parameters.array or parameters.source == "point"):
        raise BadParameterError("a map needs array=slw or array=ssw, and source=extended")
    if parameters.phase not in ("forman", "none"):
        raise BadParameterError(
            f"spire measures its own phase, so phase={parameters.phase} does not apply"
        )


def _chosen_bands(
    calibration: Calibration, fluxes: Fluxes, parameters: Parameters
) -> dict[int, slice]:
    """The channels of each detector that is to be reduced."""
    is_chosen = calibration.is_complete
    if parameters.array and "band_low" in calibration:
        middles_ghz = (calibration.values("band_low") + calibration.values("band_high")) / 2
        is_chosen &= (middles_ghz < ARRAY_BANDS_GHZ["ssw"][0]) == (parameters.array == "slw")
    bands = {one: fluxes.channels(one) for one in map(int, np.flatnonzero(is_chosen))}
    chosen = {one: band for one, band in bands.items() if band.stop > band.start + 1}
    if not chosen:
        raise BadDataError(
            "no detector has both a whole calibration and channels in the array or band asked for"
        )
    return chosen
