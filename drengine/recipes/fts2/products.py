"""What is made of the bolometers' spectra if it is no sky cube: both subarrays, or a ZPD map."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import as_array
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.parameters import Parameters
from drengine.model.quality import Quality
from drengine.recipes.fts2.field import Field
from drengine.recipes.stage import Stage
from drengine.runtime.spilled import SpilledArray, matrix_rows
from drengine.steps.phase.zpd_surface import LEAST_PIXELS, smooth_surface

_UNMEASURED = Quality.DEAD | Quality.NO_BURST | Quality.UNCALIBRATED | Quality.POOR_PHASE_FIT


class FitZpdMap(Stage[Field]):
    """Fits a smooth surface to the ZPD of each subarray and direction."""

    name = "ZPD surface"
    parameters = ("product",)

    def check(self, parameters: Parameters) -> None:
        if parameters.product == "interferograms":
            raise BadParameterError(
                "product=interferograms is spire's; here, give keep=phase_correction or "
                "keep=interpolation"
            )
        if parameters.product != "spectra" and parameters.projection != "none":
            raise BadParameterError(f"projection does not go with product={parameters.product}")
        if parameters.product == "zpd_map" and parameters.phase in ("none", "magnitude"):
            raise BadParameterError(f"phase={parameters.phase} measures no ZPD to make a map of")

    def applies(self, run: Field) -> bool:
        return run.given.product == "zpd_map"

    def prepare(self, run: Field) -> None:
        notes = []
        for number, member in enumerate(run.members):
            result = member.result
            quality = np.bitwise_or.reduce(result["quality"].reshape(-1, *result["zpd"].shape))
            is_measured = (quality & _UNMEASURED.value == 0) & np.isfinite(result["zpd"])
            if result["zpd"].ndim != 2 or is_measured.sum() < LEAST_PIXELS:
                raise BadDataError(
                    f"{member.name}: a ZPD map needs a burst in {LEAST_PIXELS} pixels "
                    f"or more, and {is_measured.sum()} have one"
                )
            ways = [name for name in ("zpd_forward", "zpd_backward") if name in result] or ["zpd"]
            maps, scatter = {}, 0.0
            for way in ways:
                maps[way], own = smooth_surface(np.where(is_measured, result[way], np.nan))
                scatter = max(scatter, own)
            arrays = {"zpd": np.mean([*maps.values()], axis=0), **maps}
            arrays["measured_zpd"] = np.where(is_measured, result["zpd"], np.nan)
            run.members[number] = member._replace(result=replace(result, arrays=arrays))
            run.units["measured_zpd"] = unit = run.units.get("zpd", "")
            notes.append(f"{member.name}: {is_measured.sum()} pixels, scatter {scatter:.2g} {unit}")
            if is_measured.sum() < np.count_nonzero(quality & Quality.DEAD.value == 0) / 2:
                run.context.warn(
                    f"{member.name}: only {is_measured.sum()} pixels show a burst, so most of the "
                    "ZPD map is extrapolated; a ZPD observation has one shutter closed"
                )
        self.note = run.say(f"ZPD map: {'; '.join(notes)}").removeprefix("ZPD map: ")


class StackSubarrays(Stage[Field]):
    """Puts the subarrays of one observation on an axis of their own, before the rows."""

    name = "stacking"

    def applies(self, run: Field) -> bool:
        return not run.given.is_for_the_sky

    def prepare(self, run: Field) -> None:
        first, *others = results = [one.result for one in run.members]
        pixel_shape, self.ran = first["zpd"].shape, bool(others)
        for name, values in first.arrays.items():
            each = [one[name] for one in results if name in one]
            if others and name == "calibration_error":
                run.arrays[name] = np.stack(each, axis=-1)
            elif not others or values.shape[-2:] != pixel_shape:
                run.arrays[name] = values
            elif [one.shape for one in each] == [values.shape] * len(results) and len(
                pixel_shape
            ) == 2:
                run.arrays[name] = _stacked(run, name, each)
            else:
                raise BadDataError(
                    f"the subarrays differ in their scans or pixels ('{name}' does not match), so "
                    "reduce each alone"
                )
        if others:
            run.arrays["subarray"] = np.array([*run.by_subarray()])


def _stacked(run: Field, name: str, each: list[Any]) -> NDArray[Any]:
    first = each[0]
    run.check_size(f"the {name} of {len(each)} subarrays", len(each) * first.nbytes)
    is_spilled = any(isinstance(one, SpilledArray) for one in each)
    if not is_spilled and (first.ndim != 3 or run.budget.admits_cube(len(each) * first.nbytes)):
        return np.stack(each, axis=-3)
    shape = *first.shape[:-2], len(each), *first.shape[-2:]
    rows, pixels = math.prod(shape[:-3]), math.prod(shape[-2:])
    matrices = [one.reshape((rows, pixels)) for one in each]
    cube = SpilledArray.of(
        (rows, len(each) * pixels),
        first.dtype,
        lambda low, high: np.hstack([matrix_rows(one, low, high) for one in matrices]),
    )
    return as_array(cube.reshape(shape))
