"""The Level-1 product, of section 3.2 of the paper: making it, and going on from it."""

from contextlib import suppress

import numpy as np

from drengine.model.arrays import Arrays, as_array
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.header import Header
from drengine.model.parameters import Parameters
from drengine.model.quality import Quality
from drengine.model.spectra import recorded
from drengine.model.units import converted
from drengine.recipes.cubes import OutputCube
from drengine.recipes.spire.interpolate import stacks_of
from drengine.recipes.spire.mend_timeline import MendTimeline
from drengine.recipes.spire.state import (
    LEVEL_1,
    TEMPERATURES,
    Detector,
    Interferograms,
    Spire,
    Sweep,
)
from drengine.recipes.spire.tables import OF_THE_TIMELINES
from drengine.recipes.stage import PixelStage, Stage
from drengine.steps.sky.directions import degrees_of, unit_vectors

MASK = "interferogram_mask"
_DIGEST = "CALDIGST"
_LOST, _GLITCH = 1, 2
_ABSENT = Quality.DEAD | Quality.UNCALIBRATED
_BYTES_PER_POINT = 40
_ALREADY_USED = {*MendTimeline.parameters, "opd_factor", "stage_centre"} - {
    "calibration",
    "deglitch",
}


class OpenLevel1(Stage[Spire]):
    """Takes the scans and pointings of an input that is a Level-1 product."""

    name = "Level-1 input"

    def applies(self, run: Spire) -> bool:
        return run.is_level_1

    def prepare(self, run: Spire) -> None:
        product = run.dataset
        _check(product)
        opd_cm = converted(product["opd"], product.units.get("opd") or "cm", "cm", "opd")
        scans, samples, *pixel_shape = product[LEVEL_1].shape
        run.take(
            product, opd=opd_cm, signal=product[LEVEL_1].reshape((scans * samples, *pixel_shape))
        )
        run.unit = run.sample_unit = product.units.get(LEVEL_1, "")
        run.input_samples = scans * samples
        columns = (product[f"scan_{name}"].tolist() for name in ("direction", "time", "block"))
        run.sweeps = [
            Sweep(direction > 0, tuple(span_s), block)
            for direction, span_s, block in zip(*columns, strict=True)
        ]
        labels = product["scan_pointing"]
        run.pointings = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        if "ra" in product:
            run.directions = unit_vectors(product["ra"], product["dec"])[np.unique(labels)]
        made_with = Parameters.parse(recorded(product))
        for name in sorted(_ALREADY_USED & run.given.model_fields_set):
            if getattr(run.given, name) != getattr(made_with, name):
                run.context.warn(f"{name} is ignored: it applies before Level 1")
        if run.tables.timelines_digest not in ("", Header(product.header).text(_DIGEST)):
            run.context.warn(
                "the Level-1 product was not made with this calibration's scale, ZPD, lag, "
                "non-linearity and limits, and it is too late for them: make it again"
            )
        for warning in product.provenance.warnings if product.provenance else ():
            run.context.warn(warning)


class ReadInterferograms(PixelStage[Spire, Detector]):
    """Takes each detector's interferograms from a Level-1 input."""

    name = "Level-1 reading"

    def applies(self, run: Spire) -> bool:
        return run.is_level_1

    def prepare(self, run: Spire) -> None:
        grid, opd_cm = run.grid, run.dataset["opd"]
        zero = int(np.abs(opd_cm).argmin())
        way = 1 if (opd_cm[-1] > opd_cm[0]) == (grid.stride_cm > 0) else -1
        self._rows = zero + way * np.arange(-grid.short, grid.long + 1)
        self._masks = np.asarray(run.dataset[MASK]).reshape(len(run.sweeps), len(opd_cm), -1)
        run.needs.samples = run.signal.samples
        run.needs.block_bytes += _BYTES_PER_POINT * run.signal.samples

    def apply(self, run: Spire, strip: Detector) -> None:
        flags = Quality(int(run.dataset["quality"].flat[strip.number]))
        strip.flags = flags & ~Quality.DEAD
        if flags & _ABSENT or strip.number not in run.pixels:
            return
        values = run.signal.column(strip.number).reshape(len(run.sweeps), -1)[:, self._rows]
        mask, is_blank = self._masks[:, self._rows, strip.number], ~np.isfinite(values)
        values = np.where(is_blank, 0, values)
        found = Interferograms(values, (mask & _LOST > 0) | is_blank, mask & _GLITCH > 0)
        strip.interferograms, strip.stacks = found, stacks_of(run, found)


class MakeLevel1(PixelStage[Spire, Detector]):
    """For product=interferograms: gives those, with all that the later stages need, and stops."""

    name = "Level-1 product"
    parameters = ("product",)

    def check(self, parameters: Parameters) -> None:
        if parameters.product == "interferograms" and parameters.projection != "none":
            raise BadParameterError("projection does not go with product=interferograms")

    def applies(self, run: Spire) -> bool:
        if run.given.product not in ("spectra", "interferograms"):
            run.context.warn("product is ignored: it belongs to recipe=fts2")
        return run.given.product == "interferograms"

    def prepare(self, run: Spire) -> None:
        rows, detectors = len(run.sweeps) * len(run.grid.opd_cm), run.signal.cube.shape[1]
        run.check_size("the interferograms", 9 * rows * detectors)
        run.is_complete = True
        run.pixels = np.flatnonzero(run.tables.has_values(*OF_THE_TIMELINES))
        self._cube = OutputCube(rows, detectors, np.float64, run.budget)
        self._mask = np.full((rows, detectors), _LOST, np.uint8)
        run.needs.shared_bytes += self._mask.nbytes
        run.quality = np.full(detectors, Quality.UNCALIBRATED, np.uint16)

    def apply(self, run: Spire, strip: Detector) -> None:
        run.quality[strip.number] = strip.flags | Quality.DEAD * (not strip.interferograms)
        if found := strip.interferograms:
            self._cube.put_columns(strip.groups[0], found.values.reshape(-1, 1))
            self._mask[:, strip.number] = (
                _LOST * found.on_lost + _GLITCH * found.on_glitch
            ).ravel()

    def finish(self, run: Spire) -> None:
        if (is_absent := run.quality & _ABSENT.value > 0).all():
            raise BadDataError(
                "no detector has a usable scan: all are flat, missing or uncalibrated"
            )
        self._cube.blank(is_absent)
        shape = len(run.sweeps), len(run.grid.opd_cm), *run.signal.pixel_shape
        run.arrays = {
            LEVEL_1: as_array(self._cube.values.reshape(shape)),
            MASK: self._mask.reshape(shape),
            "opd": run.grid.opd_cm,
            "quality": run.quality.reshape(run.signal.pixel_shape),
        } | _of_the_scans(run)
        run.units |= {LEVEL_1: run.unit, "opd": "cm", "scan_time": "s", "ra": "deg", "dec": "deg"}
        run.units |= dict.fromkeys(TEMPERATURES, "K") | {"radial_velocity": "km/s"}
        if not run.is_level_1:
            run.add_card(
                _DIGEST, run.tables.timelines_digest, "Of the calibration of the timelines"
            )


def _of_the_scans(run: Spire) -> Arrays:
    labels = np.empty(len(run.sweeps), np.int32)
    for label, scans in enumerate(run.pointings):
        labels[scans] = label
    arrays: Arrays = {
        "scan_direction": np.array([1 if one.is_forward else -1 for one in run.sweeps], np.int16),
        "scan_time": np.array([one.span_s for one in run.sweeps]),
        "scan_block": np.array([one.block for one in run.sweeps], np.int32),
        "scan_pointing": labels,
    }
    for name in TEMPERATURES:
        with suppress(BadDataError):  # Only a calibration with emission models needs them.
            arrays[name] = run.kelvins(name)
    if run.velocity_km_s is not None:
        arrays["radial_velocity"] = np.array(run.velocity_km_s)
    if run.directions is not None:
        arrays["ra"], arrays["dec"] = degrees_of(run.directions)
    return arrays | run.detector_names


def _check(product: Dataset) -> None:
    shape = product[LEVEL_1].shape
    if len(shape) < 2 or 0 in shape:
        raise BadDataError(f"'{LEVEL_1}' must be (scan, sample, detector), not {shape}")
    scans, detectors = shape[0], int(np.prod(shape[2:]))
    wanted = {MASK: shape, "opd": shape[1:2], "quality": shape[2:], "scan_time": (scans, 2)}
    wanted |= dict.fromkeys(("scan_direction", "scan_block", "scan_pointing"), (scans,))
    wanted |= {name: (scans,) for name in TEMPERATURES if name in product and product[name].ndim}
    for name, own in wanted.items():
        kinds = "iu" if name in (MASK, "quality", "scan_pointing") else "iuf"
        if product[name].shape != own or product[name].dtype.kind not in kinds:
            raise BadDataError(
                f"'{name}' in {product.name} must be {'whole ' * (kinds == 'iu')}numbers of shape "
                f"{own}, not {product[name].dtype} of shape {product[name].shape}"
            )
        if not np.isfinite(product[name]).all():
            raise BadDataError(f"'{name}' in {product.name} has values missing")
    if "ra" in product:
        ra, labels = product["ra"], product["scan_pointing"]
        fits = ra.shape == product["dec"].shape and ra.shape[1:] == (detectors,)
        if not (fits and 0 <= labels.min() <= labels.max() < len(ra)):
            raise BadDataError(f"ra and dec in {product.name} must be (pointing, detector)")
    opd_cm = product["opd"].astype(np.float64)
    zero = int(np.abs(opd_cm).argmin())
    even_cm = (np.arange(len(opd_cm)) - zero) * (opd_cm[-1] - opd_cm[0]) / max(len(opd_cm) - 1, 1)
    is_even = np.abs(opd_cm - even_cm).max() < 1e-3 * np.ptp(opd_cm) / len(opd_cm)
    if not (is_even and 0 < zero < len(opd_cm) - 1):
        raise BadDataError(f"'opd' in {product.name} must be evenly spaced, and pass through zero")
