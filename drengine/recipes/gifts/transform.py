"""From even interferograms to complex spectra in the band, on one scale for all pixels."""

import numpy as np

from drengine.model.arrays import Floats
from drengine.model.errors import BadParameterError
from drengine.model.parameters import Parameters
from drengine.model.quality import Quality
from drengine.recipes.calibration_files import off_axis_map
from drengine.recipes.gifts.state import Gifts, SceneStrip
from drengine.recipes.reduction import Snapshot
from drengine.recipes.scans import by_pixel
from drengine.recipes.stage import PixelStage
from drengine.steps.interferograms.complex_filter import FilterWishes
from drengine.steps.spectra.band_transform import BandTransform, as_complex
from drengine.steps.spectra.chirp_z import over_padded

_ROWS_PER_SAMPLE = 14


class TransformBand(PixelStage[Gifts, SceneStrip]):
    """Evaluates each pixel's complex spectrum at the true wavenumbers, by a chirp-z transform."""

    name = "transform"
    parameters = (
        *("apodization", "zero_fill", "decimation", "route", "ds_length"),
        *("pixel_angle_mrad", "optical_axis", "over_padding"),
        *("filter_ripple", "filter_leak", "filter_passband", "filter_stopband", "filter_length"),
    )
    parts = ("apodization", "complex filter", "off-axis correction", "phase correction")
    variants = ({"decimation": 2},)

    def check(self, parameters: Parameters) -> None:
        if (parameters.filter_length or 0) % 2:
            raise BadParameterError("filter_length must be even")

    def prepare(self, run: Gifts) -> None:
        self._factors, run.transform = run.warm("transform", lambda: _plan(run))
        factors, taps, parameters = self._factors, run.transform.taps, run.parameters
        pixels, padding = run.signal.cube.shape[1], parameters.over_padding
        run.off_axis = np.ones(pixels) if factors is None else np.nan_to_num(factors, nan=1.0)
        run.wavenumber = run.transform.wavenumber.copy()
        run.resolution = 1 / (2 * run.half_length * run.step_cm * run.off_axis)
        run.needs.add_rows(_ROWS_PER_SAMPLE * 2 * run.half_length)
        self.note = run.say(f"channels {run.transform.spacing:g} cm-1 apart")
        if taps is not None and parameters.keep_calibration:
            run.arrays["filter_taps"] = taps.copy()
        self.part_notes = {
            "apodization": parameters.apodization != "none" and parameters.apodization,
            "complex filter": taps is not None and _filter_note(run, len(taps)),
            "off-axis correction": factors is not None
            and (f"over-padding {padding}" if padding else "chirp-z"),
            "phase correction": parameters.route == "phase_first" and "Forman-Vanasse-Steel",
        }

    def apply(self, run: Gifts, strip: SceneStrip) -> None:
        strip.chirps = list(map(run.transform.chirps, run.off_axis[strip.groups]))
        strip.spectra = [
            [run.transform.spectrum(block, chirps) for block in scans]
            for scans, chirps in zip(strip.scans, strip.chirps, strict=True)
        ]

    def finish(self, run: Gifts) -> None:
        if self._factors is not None:
            run.quality[np.isnan(self._factors)] |= Quality.UNCALIBRATED.value

    def snapshot(self, run: Gifts, strip: SceneStrip) -> Snapshot:
        return Snapshot(by_pixel(np.array([[*map(as_complex, one)] for one in strip.spectra])))


def _wishes(run: Gifts) -> FilterWishes:
    given, (low, high) = run.parameters, run.band
    start, end = given.filter_passband or run.band
    if start > low or end < high:
        raise BadParameterError(f"filter_passband must hold the band, {low:g} to {high:g} cm-1")
    passband, stopband = (
        one and tuple(run.step_cm * edge for edge in one)
        for one in (given.filter_passband, given.filter_stopband)
    )
    return FilterWishes(
        given.filter_ripple, given.filter_leak, passband, stopband, given.filter_length
    )


def _filter_note(run: Gifts, length: int) -> str:
    found, (ripple, leak) = run.transform, _wishes(run).limits
    errors = f"a ripple of {found.ripple:.2g} and a leak of {found.leak:.2g}"
    if found.ripple > ripple or found.leak > leak:
        run.context.warn(
            f"with filter_length={length} the filter has {errors}, where {ripple:g} and {leak:g} "
            "are wanted; give more taps, or allow more with filter_ripple and filter_leak"
        )
    return f"{length} taps, decimation {run.parameters.decimation}, {errors}"


def _plan(run: Gifts) -> tuple[Floats | None, BandTransform]:
    factors, parameters = _off_axis_factors(run), run.parameters
    if factors is not None and parameters.over_padding:
        length = 2 * run.half_length * parameters.zero_fill
        factors = over_padded(factors, length, parameters.over_padding)
    return factors, BandTransform(
        run.step_cm,
        run.half_length,
        run.band,
        parameters.apodization,
        parameters.zero_fill,
        parameters.decimation,
        least_factor=1.0 if factors is None else min(float(np.nanmin(factors)), 1.0),
        phase_length=parameters.ds_length if parameters.route == "phase_first" else None,
        wishes=_wishes(run),
    )


def _off_axis_factors(run: Gifts) -> Floats | None:
    shape, angle_mrad = run.signal.pixel_shape, run.parameters.pixel_angle_mrad
    if "off_axis" in run.files["calibration"]:
        return off_axis_map(run.files["calibration"], "off_axis", shape)
    if not angle_mrad:
        return None
    axis = run.parameters.optical_axis or [(length - 1) / 2 for length in shape]
    if len(axis) != len(shape):
        raise BadParameterError(f"optical_axis must be a place among pixels of shape {shape}")
    offsets = np.indices(shape).reshape(len(shape), -1 if shape else 1) - np.c_[list(axis)]
    factors = np.cos(1e-3 * angle_mrad * np.linalg.norm(offsets, axis=0))
    if factors.min() < 0.5:
        raise BadParameterError("pixel_angle_mrad puts some pixels over 60 degrees off axis")
    return factors
