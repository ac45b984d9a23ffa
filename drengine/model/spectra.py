"""What a dataset of spectra says of one pixel: its name, values, line shape and scale."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from drengine.model.arrays import Floats
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.header import Header
from drengine.model.quality import Quality
from drengine.model.units import in_standard_units

Place = tuple[int, ...]
Pixel = str | int | Sequence[int]
"""A detector's name, indices from 0, or those as text such as "20,16"."""

DIVISORS = ("filter_profile", "transmission", "calibration")
"""The parameters that name a response to divide a spectrum by."""
DOUBTS = Quality.POOR_PHASE_FIT | Quality.GAP | Quality.TRUNCATED_UNCORRECTED | Quality.SUSPECT


def checked_spectra(dataset: Dataset) -> Dataset:
    """With wavenumbers in cm-1, and arrays that fit together."""
    if "spectrum" not in dataset and "signal" in dataset:
        raise BadDataError(
            f"{dataset.name} has no 'spectrum' array, only a signal: reduce it first"
        )
    spectra, name = dataset["spectrum"], dataset.name
    dataset = in_standard_units(dataset)
    axis = dataset["wavenumber"]
    is_axis = axis.dtype.kind in "iuf" and axis.shape == spectra.shape[:1] and axis.ndim == 1
    if not (is_axis and spectra.size and (np.diff(np.sort(axis)) > 0).all()):
        raise BadDataError(f"{name} needs one wavenumber for each channel, and none twice")
    if "variance" in dataset and dataset["variance"].shape != spectra.shape:
        raise BadDataError(f"the variance of {name} has not the shape of its spectrum")
    if spectra.dtype.kind not in "iuf":
        raise BadDataError(f"the spectrum of {name} is not made of real numbers")
    return dataset


def recorded(dataset: Dataset) -> dict[str, Any]:
    """The parameters of the reduction that made it."""
    return dataset.provenance.parameters if dataset.provenance else {}


def detector_names(dataset: Dataset) -> list[str]:
    """One for each pixel, in flat order, or none."""
    names = dataset.arrays.get("detector")
    if names is None or names.dtype.kind not in "SU":
        return []
    if names.shape != dataset["spectrum"].shape[1:]:
        return []
    return [one.decode("latin-1") if isinstance(one, bytes) else str(one) for one in names.flat]


def place_of(dataset: Dataset, pixel: Pixel) -> Place:
    if (place := _find(dataset, pixel)) is None:
        raise _no_pixel(dataset, f"{pixel!r} among {dataset['spectrum'].shape[1:]}")
    return place


def index_of(dataset: Dataset, pixel: Pixel) -> int:
    """Its place in the flattened array."""
    if (place := _find(dataset, pixel)) is None:
        raise _no_pixel(dataset, repr(pixel))
    return int(np.ravel_multi_index(place, dataset["spectrum"].shape[1:])) if place else 0


def name_of(dataset: Dataset, place: Place, between: str = ",") -> str:
    if names := detector_names(dataset):
        return str(np.reshape(names, dataset["detector"].shape)[place])
    return between.join(map(str, place))


def channels_of(dataset: Dataset, place: tuple[Any, ...]) -> tuple[Floats, Floats | None]:
    """The spectrum and any variance at a place, or at arrays of them. No weight means no value."""
    column = (slice(None), *place)
    spectrum = np.asarray(dataset["spectrum"])[column].astype(np.float64)
    spectrum[np.isinf(spectrum)] = np.nan
    if "variance" not in dataset:
        return spectrum, None
    variance = np.asarray(dataset["variance"])[column].astype(np.float64)
    spectrum[variance == np.inf] = np.nan
    return spectrum, variance


def of_pixel(dataset: Dataset, name: str, place: Place) -> float:
    """0 unless there is one value for all, or one for each."""
    values, shape = dataset.arrays.get(name, np.zeros(1)), dataset["spectrum"].shape[1:]
    # The pointings of one bolometer share a value.
    is_map = values.ndim > 0 and values.shape == shape[len(shape) - values.ndim :]
    if values.dtype.kind not in "iuf" or not (is_map or values.size == 1):
        return 0.0
    value = float(values[place[len(shape) - values.ndim :]] if is_map else values.item())
    return value if 0 < value < np.inf else 0.0


def flags_of(dataset: Dataset, place: Place) -> Quality:
    flags = of_pixel(dataset, "quality", place) or _extract_header(dataset).number("QUALITY") or 0
    return Quality(int(flags) & 0xFFFF)


def scale_errors(dataset: Dataset, place: Place) -> Floats:
    """Relative, in each channel: from the scans' gains, and from a flux calibration."""
    channels, errors = len(dataset["wavenumber"]), dataset.arrays.get("calibration_error")
    if errors is None or errors.shape[:1] != (channels,):
        errors = np.zeros(channels)
    of_gain = np.nan_to_num(errors.reshape(channels, -1).max(axis=1))
    scale: Floats = np.hypot(of_pixel(dataset, "scale_error", place), of_gain)
    return scale if scale.any() else scale + (_extract_header(dataset).number("SCALEERR") or 0)


def resolution_of(dataset: Dataset, place: Place) -> float:
    """In cm-1, or 0. Files of 0.1.0 imply it by their zero fill, except those of `spire`."""
    parameters = recorded(dataset)
    if "resolution" in dataset or parameters.get("recipe") == "spire":
        return of_pixel(in_standard_units(dataset), "resolution", place)
    spacing = float(np.abs(np.diff(dataset["wavenumber"][:2]).sum()))
    stated = _extract_header(dataset).number("RESOLUTN") or 0
    return float(spacing * parameters.get("zero_fill", 0) or max(stated, 0))


def window_of(dataset: Dataset) -> str:
    """The apodization that it records, which another program may call by a name of its own."""
    if window := recorded(dataset).get("apodization"):
        return str(window)
    header = Header(dataset.header)
    stated = header.text("APODNAME") or header.text("APODTYPE")
    if stated.lower() in ("", "none", "unapod"):
        return "none"
    # HIPE's "adjusted Norton-Beer" windows are Naylor and Tahic's.
    adjusted = re.fullmatch(r"anb_?(\d)\.?(\d)", stated.lower())
    return f"norton_beer_{adjusted[1]}.{adjusted[2]}" if adjusted else stated


def is_rectified(dataset: Dataset) -> bool:
    parameters, stated = recorded(dataset), _extract_header(dataset).text("RECTIFY") == "T"
    return bool(stated or parameters.get("absolute") or parameters.get("phase") == "magnitude")


def settings_of_extract(dataset: Dataset) -> dict[str, Any]:
    """What an extracted table still says of the reduction, as far as a background needs it."""
    header = _extract_header(dataset)
    if not (scale := header.text("SCALE")):
        return {}
    settings = {"recipe": "fts2", "scale": scale, "apodization": window_of(dataset)}
    zero_fill = int(header.number("ZEROFILL") or 1)
    return {
        **settings,
        "zero_fill": zero_fill,
        **dict.fromkeys(header.text("DIVIDED").split(), True),
    }


def _find(dataset: Dataset, pixel: Pixel) -> Place | None:
    shape = dataset["spectrum"].shape[1:]
    folded = [name.upper() for name in detector_names(dataset)]
    if isinstance(pixel, str) and pixel.strip().upper() in folded:
        return tuple(map(int, np.unravel_index(folded.index(pixel.strip().upper()), shape)))
    try:
        numbers = np.ravel(pixel.split(",") if isinstance(pixel, str) else pixel).astype(float)
    except (ValueError, TypeError):
        return None
    if not shape and numbers.tolist() in ([], [0]):
        return ()
    is_inside = len(numbers) == len(shape) and all(
        at.is_integer() and 0 <= at < length for at, length in zip(numbers, shape, strict=True)
    )
    return tuple(map(int, numbers)) if is_inside else None


def _no_pixel(dataset: Dataset, wanted: str) -> BadParameterError:
    names = ", ".join(detector_names(dataset))
    last = ",".join(str(length - 1) for length in dataset["spectrum"].shape[1:] or (1,))
    hint = f"the detectors are {names}" if names else f"the last is {last}"
    return BadParameterError(f"there is no pixel {wanted}; {hint}")


def _extract_header(dataset: Dataset) -> Header:
    """In another program's header, the same keywords may mean something else."""
    header = Header(dataset.header)
    return header if header.text("CREATOR").startswith("drengine extract") else Header(())
