"""The flowchart: find the scans and the burst, choose the sizes, reduce the pixels, describe."""

from collections.abc import Callable

from drengine.model.dataset import Dataset
from drengine.model.parameters import Parameters
from drengine.recipes.budget import Needs, check_size, share_out
from drengine.recipes.context import Context
from drengine.recipes.files import CalibrationFiles
from drengine.recipes.fts2.conditioning import Conditioner
from drengine.recipes.fts2.doubts import doubts
from drengine.recipes.fts2.geometry import Geometry
from drengine.recipes.fts2.instrument import Instrument
from drengine.recipes.fts2.layout import find_layout
from drengine.recipes.fts2.pixels import PixelPipeline
from drengine.recipes.fts2.priors import Priors
from drengine.recipes.fts2.report import Report
from drengine.recipes.fts2.results import Results
from drengine.recipes.product import make_product
from drengine.recipes.recording import Recording
from drengine.runtime.threads import for_each
from drengine.steps.blocks import Indices
from drengine.steps.simd.lanes import LANES

_SPECTRA_IN_HAND = 6
_PLAN_BYTES_PER_SAMPLE = 200
_BYTES_PER_PIXEL = 400


def reduce_fts2(
    dataset: Dataset,
    calibration_files: CalibrationFiles,
    given: Parameters,
    context: Context,
) -> Dataset:
    layout = find_layout(dataset, calibration_files, given, context)
    recording, geometry, parameters = layout.recording, layout.geometry, layout.parameters
    _check_output_size(recording, geometry, parameters, context)

    results = Results(layout)
    pipeline = PixelPipeline(Conditioner(layout, context), results, layout, context)
    priors = Priors(layout, results, pipeline.corrector.fitter)

    def reduce_strip(groups: Indices) -> None:
        pipeline.reduce(groups, priors.of(groups))

    def reduce_pixels(pixels: Indices, on_progress: Callable[[float], None]) -> None:
        work = share_out(pixels, _memory_needs(recording, geometry, parameters), parameters)
        for_each(work.strips, reduce_strip, work.threads, on_progress)

    reduce_pixels(recording.signal.live, context.on_progress)
    reduce_pixels(priors.lend_to_faint_pixels(), context.progress_between(1, 1))

    arrays = results.arrays(layout.instrument.opd_factor)
    report = Report(layout, arrays["quality"])
    for message in report.messages():
        context.on_message(message)
    for doubt in doubts(dataset, given, layout, results):
        context.warn(doubt)
    units = _units(dataset, layout.instrument, parameters)
    return make_product(
        dataset, calibration_files, arrays, units, parameters, report.sizes(), report.steps()
    )


def _memory_needs(recording: Recording, geometry: Geometry, parameters: Parameters) -> Needs:
    samples, pixels = recording.signal.cube.shape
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
    pixels = max(recording.signal.cube.shape[1], _SPECTRA_IN_HAND * LANES)
    size_bytes = channels * bytes_per_channel * pixels
    what = f"with zero_fill={parameters.zero_fill}, spectra of {channels} channels"
    check_size(what, size_bytes, parameters, context)


def _units(dataset: Dataset, instrument: Instrument, parameters: Parameters) -> dict[str, str]:
    units = dict.fromkeys(("zpd", "zpd_forward", "zpd_backward"), instrument.position_unit)
    if unit := dataset.units.get("signal"):
        unit += " cm" if parameters.scale == "density" else ""
        units |= {"spectrum": unit, "scan_spectrum": unit, "variance": f"({unit})**2"}
    return units | {"wavenumber": "cm-1", "phase_rms": "rad"}
