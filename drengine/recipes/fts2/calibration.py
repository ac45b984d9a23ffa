"""The optional calibration: ZPD and off-axis maps, a filter profile, and the atmosphere."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from drengine.model.arrays import Floats
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.parameters import Parameters
from drengine.recipes.fts2.instrument import ARRAY_SHAPE, FILTER_BANDS, Instrument
from drengine.recipes.tables import numbers, off_axis_map, pixel_map
from drengine.steps.blocks import Indices
from drengine.steps.spectra.response import ResponseCurve

_NAMES = ("zpd", "off_axis", "filter_profile", "transmission")
_OF_OTHER_RECIPES = {"hot": "gifts", "opd_factor": "spire", "telescope_rsrf": "spire"}
_PROFILE_STEP = 0.025


@dataclass(frozen=True, eq=False)
class Calibration:
    """Maps have one value for each pixel, flattened, and NaN where they have none."""

    zpd_cm: Floats | None = None
    """(2, pixel): forward, then backward."""
    off_axis: Floats | None = None
    filter_profile: ResponseCurve | None = None
    transmission: ResponseCurve | None = None
    """At the observation's airmass."""

    @property
    def stated_zpd_cm(self) -> float:
        return 0.0 if self.zpd_cm is None else float(np.nanmedian(self.zpd_cm))

    def response(self, wavenumber: Floats, pixels: Indices) -> Floats | None:
        """(channel, pixel) values to divide by, or None if there is nothing to divide by."""
        curves = [curve for curve in (self.filter_profile, self.transmission) if curve]
        if not curves and self.off_axis is None:
            return None
        response = np.ones((len(wavenumber), len(pixels)))
        if self.off_axis is not None:
            response[:, np.isnan(self.off_axis[pixels])] = np.nan
        for curve in curves:
            response *= curve.at(wavenumber, pixels)
        return response


def load_calibration(
    files: Mapping[str, Dataset],
    instrument: Instrument,
    shape: tuple[int, ...],
    parameters: Parameters,
) -> Calibration:
    """`files` are by the parameter that named them. `calibration` yields to the others."""
    found: dict[str, tuple[Dataset, str]] = {}
    if general := files.get("calibration"):
        for array, recipe in _OF_OTHER_RECIPES.items():
            if array in general:
                raise BadParameterError(
                    f"the calibration {general.name} holds '{array}', which is for recipe={recipe}"
                )
        found = {name: (general, name) for name in _NAMES if name in general}
        if not found and _is_oracdr_profile(general):
            found["filter_profile"] = general, "signal"
        if not found and "time_constant" not in general:
            raise BadDataError(
                f"the calibration {general.name} has none of the arrays {', '.join(_NAMES)}; name "
                "a file that holds one bare array in zpd_map, filter_profile or transmission"
            )
    for name in files.keys() - {"calibration"}:
        array = name.removesuffix("_map")
        found[array] = files[name], array if array in files[name] else _main_array(files[name])

    zpd_cm = off_axis = profile = transmission = None
    if "zpd" in found:
        zpd_cm = _zpd_cm(*found["zpd"], instrument, shape)
    if "off_axis" in found:
        off_axis = off_axis_map(*found["off_axis"], shape)
    if "filter_profile" in found:
        profile = _filter_profile(
            *found["filter_profile"], instrument.filter_band or parameters.band, shape
        )
    if "transmission" in found:
        transmission = _transmission(*found["transmission"], parameters.airmass, shape)
    return Calibration(zpd_cm, off_axis, profile, transmission)


def _main_array(file: Dataset) -> str:
    """A table whose first column is headed as wavenumbers is read as a spectrum."""
    return "spectrum" if "spectrum" in file else "signal"


def _zpd_cm(file: Dataset, name: str, instrument: Instrument, shape: tuple[int, ...]) -> Floats:
    pair = ("zpd_forward", "zpd_backward")
    names = pair if all(one in file for one in pair) else (name, name)
    factor = 1.0 if file.units.get(name) == "cm" else instrument.opd_factor
    return factor * np.array([pixel_map(file, one, shape) for one in names])


def _curve(
    file: Dataset, name: str, shape: tuple[int, ...], default_axis: Floats | None = None
) -> ResponseCurve:
    """A table's first column is read as `position`, so that serves as the wavenumbers too."""
    values = numbers(file, name)
    candidates = (f"{name.partition('_')[0]}_wavenumber", "wavenumber", "position")
    axis = next((numbers(file, one) for one in candidates if one in file), default_axis)
    if axis is None:
        raise BadDataError(
            f"'{name}' in the calibration {file.name} needs '{candidates[0]}' beside it"
        )
    if values.shape not in (axis.shape, (*axis.shape, *shape)) or axis.ndim != 1:
        raise BadDataError(
            f"'{name}' in the calibration {file.name} has shape {values.shape}, which does not fit "
            f"{axis.size} wavenumbers and pixels of shape {shape}"
        )
    return ResponseCurve(axis, values.reshape(len(axis), -1), f"'{name}' in {file.name}")


def _is_oracdr_profile(file: Dataset) -> bool:
    values = file.arrays.get("signal")
    is_bare = values is not None and "position" not in file and "wavenumber" not in file
    return bool(
        is_bare
        and file["signal"].size in file["signal"].shape
        and file["signal"].size >= 2 * np.prod(ARRAY_SHAPE)
    )


def _filter_profile(
    file: Dataset, name: str, band: tuple[float, ...] | None, shape: tuple[int, ...]
) -> ResponseCurve:
    values = numbers(file, name)
    if name == "signal" and _is_oracdr_profile(file):
        frame = int(np.prod(ARRAY_SHAPE))
        count = min(-(-len(np.trim_zeros(values.ravel(), "b")) // frame), values.size // frame)
        values = values.ravel()[: count * frame].reshape(count, *ARRAY_SHAPE)
        file = Dataset({name: values}, source=file.source)
        own_bands = [
            edges
            for edges in FILTER_BANDS.values()
            if count == round((edges[1] - edges[0]) / _PROFILE_STEP) + 1
        ]
        if own_bands and band in FILTER_BANDS.values() and band != own_bands[0]:
            raise BadDataError(f"the filter profile {file.name} is for the other filter's band")
        band = own_bands[0] if own_bands else band
    axis = band[0] + _PROFILE_STEP * np.arange(len(np.atleast_1d(values))) if band else None
    return _curve(file, name, shape, axis)


def _transmission(
    file: Dataset, name: str, airmass: float | None, shape: tuple[int, ...]
) -> ResponseCurve:
    if airmass is None:
        raise BadParameterError(
            "transmission needs airmass, and the header has no AMSTART or AIRMASS"
        )
    if np.nanmax(numbers(file, name)) > 1.001:
        raise BadDataError(
            f"the transmission in {file.name} exceeds 1: give fractions, not per cent"
        )
    return _curve(file, name, shape).to_the_power(airmass)
