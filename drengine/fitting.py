"""Line fits to the spectra of any recipe."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, Literal

import numpy as np

from drengine.model.arrays import Floats
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.quality import Quality
from drengine.model.units import GHZ_PER_WAVENUMBER
from drengine.steps.spectra import line_fit
from drengine.steps.spectra.line_fit import Line, LineFit, Method
from drengine.steps.spectra.line_shape import oversampling_of

Shape = Literal["sinc", "sinc_gauss"]

_log = logging.getLogger(__name__)
_DOUBTS = Quality.POOR_PHASE_FIT | Quality.GAP | Quality.TRUNCATED_UNCORRECTED | Quality.SUSPECT


def fit_lines(
    result: Dataset,
    centres: Sequence[float],
    pixel: tuple[int, ...] = (),
    *,
    shape: Shape = "sinc",
    degree: int = 1,
    span: tuple[float, float] | None = None,
    ghz: bool = False,
    resolution: float | None = None,
    apodization: str | None = None,
    tie: Collection[str] = (),
) -> list[Line]:
    """The lines of `fit_spectrum`. Its warnings go to the log."""
    options: dict[str, Any] = {"shape": shape, "degree": degree, "span": span, "ghz": ghz}
    options |= {"resolution": resolution, "apodization": apodization, "tie": tie}
    fit = fit_spectrum(result, centres, pixel, **options)
    for warning in fit.warnings:
        _log.warning("warning: %s", warning)
    return list(fit.lines)


def fit_spectrum(
    result: Dataset,
    centres: Sequence[float],
    pixel: tuple[int, ...] = (),
    *,
    shape: Shape = "sinc",
    degree: int = 1,
    span: tuple[float, float] | None = None,
    ghz: bool = False,
    resolution: float | None = None,
    apodization: str | None = None,
    tie: Collection[str] = (),
) -> LineFit:
    """Fit lines near `centres` together, on a polynomial continuum of `degree`, in one pixel.

    `centres`, `span`, `resolution` and the results are in cm-1, or in GHz with `ghz`. The span
    defaults to twenty resolution elements about each line, or less if the continuum does not fit.
    `resolution` is 1 / (2 maximum OPD); it and `apodization` default to what `result` records.
    `tie` may hold "shift", for one velocity from the `centres`, and "width".
    """
    words = tie.split(",") if isinstance(tie, str) else tie or ()
    ties = {word.strip().lower() for word in words} - {""}
    centres, pixel = np.ravel(centres).tolist(), tuple(np.ravel(pixel).astype(int).tolist())
    span = None if span is None else (span[0], span[1])
    _check_request(centres, shape, degree, resolution, ties)
    recorded: Any = result.provenance.parameters if result.provenance else {}
    if recorded.get("absolute") or recorded.get("phase") == "magnitude":
        raise BadDataError(
            f"{result.name} is rectified, so its lines are not sincs and its noise is no longer "
            "centred on zero; reduce it again without absolute=true or phase=magnitude"
        )
    unit = GHZ_PER_WAVENUMBER if ghz else 1.0
    axis, spectrum, variance = _channels(result, pixel, unit)
    window = (apodization or "").lower() or recorded.get("apodization", "none")
    warnings, error = [], 0.0
    known = unit * _recorded_resolution(result, pixel)
    if resolution and known and abs(resolution / known - 1) > 0.02:
        warnings.append(f"the resolution is given as {resolution:g}, but recorded as {known:g}")
    if resolution and len(axis) > 1 and resolution < 0.5 * np.median(np.diff(axis)):
        raise BadParameterError(
            f"a resolution of {resolution:g} is far finer than the channels; give it in "
            + ("GHz" if ghz else "cm-1")
        )
    if not (resolution := resolution or known):
        resolution, error = _resolution_of_noise(result.name, axis, spectrum, window)
        warnings.append(
            f"the resolution is not recorded; it was taken to be {resolution:.4g} from how the "
            "channels are correlated"
        )

    # The band's edges are no polynomial, so only a span that is asked for may cross them.
    first, last = span or unit * np.array(recorded.get("band") or (-np.inf, np.inf))
    held = axis[is_good := np.isfinite(spectrum)]
    first, last = max(first, held[0]), min(last, held[-1])
    for centre in centres:
        if not first < centre < last:
            raise BadParameterError(
                f"a line at {centre:g} cannot be fitted in the pixel {pixel}, whose "
                f"{'span' if span else 'band'} is {first:g} to {last:g} {'GHz' if ghz else 'cm-1'}"
            )
        if np.abs(held - centre).min() > max(resolution, np.median(np.diff(axis))):
            raise BadDataError(f"the pixel {pixel} has no values at {centre:g}")
    used = is_good & (first <= axis) & (axis <= last)
    if used.sum() < 4:
        raise BadDataError(f"{used.sum()} channels are too few for the fit")
    method = Method(resolution, window, shape == "sinc_gauss", degree, ties, span is None)
    variance = None if variance is None else variance[used]
    fit = line_fit.fit_lines(axis[used], spectrum[used], variance, centres, method)

    if flags := _DOUBTS & Quality(int(_of_pixel(result, "quality", pixel))):
        warnings.append(f"the reduction flagged this spectrum as {flags.name}")
    lines = [
        replace(
            one,
            area_error=float(np.hypot(one.area_error, error * one.area)),
            scale_error=_scale_error(result, pixel, one.centre / unit),
        )
        for one in fit.lines
    ]
    if beyond := [one for one in lines if one.scale_error * abs(one.area) > 2 * one.area_error]:
        warnings.append(
            f"the spectrum's scale is uncertain by {beyond[0].scale_error:.1%}, which is more than "
            "area_error, and is not included in it"
        )
    return replace(fit, lines=tuple(lines), warnings=(*warnings, *fit.warnings))


def line_maps(
    result: Dataset,
    centres: Sequence[float],
    fits: Mapping[tuple[int, ...], tuple[Sequence[float], LineFit]],
    ghz: bool,
) -> Dataset:
    """(line, *pixel) maps of each field of `Line`. `fits` hold each pixel's own centres and fit."""
    size = len(centres), *result["spectrum"].shape[1:]
    maps = {field.name: np.full(size, np.nan) for field in fields(Line)}
    for pixel, (own, fit) in fits.items():
        for centre, line, is_detected in zip(own, fit.lines, fit.is_detected, strict=True):
            for name, values in maps.items():
                if is_detected or not name.startswith(("centre", "width")):
                    values[(list(centres).index(centre), *pixel)] = getattr(line, name)
    axis, height = "GHz" if ghz else "cm-1", result.units.get("spectrum", "")
    units = {name: axis for name in (*maps, "guess") if name.startswith(("cen", "width", "guess"))}
    units |= dict.fromkeys(("area", "area_error"), f"{height} {axis}".strip())
    places = [name for name in ("ra", "dec", "sky_grid", "beam", "quality") if name in result]
    units |= {name: result.units[name] for name in places if name in result.units}
    return Dataset(
        {**maps, "guess": np.array(centres, float), **{name: result[name] for name in places}},
        header=result.header,
        units=units | ({"continuum": height} if height else {}),
        title=result.title,
        other_sources=(result.source,) if result.source else (),
    )


def _check_request(
    centres: Sequence[float], shape: str, degree: int, resolution: float | None, ties: set[str]
) -> None:
    if shape not in ("sinc", "sinc_gauss") or degree < 0 or not len(centres):
        raise BadParameterError("a fit needs centres, a shape of sinc or sinc_gauss, and a degree")
    if len(set(centres)) < len(centres):
        raise BadParameterError("two of the centres are the same")
    if resolution is not None and not 0 < resolution < np.inf:
        raise BadParameterError(f"the resolution must be positive, not {resolution:g}")
    if unknown := ties - {"shift", "width"}:
        raise BadParameterError(f"only shift and width can be tied, not {min(unknown)!r}")


def _channels(
    result: Dataset, pixel: tuple[int, ...], unit: float
) -> tuple[Floats, Floats, Floats | None]:
    """A pixel's axis, spectrum and variance, in rising order."""
    spectra, axis = result["spectrum"], unit * np.asarray(result["wavenumber"], np.float64)
    is_inside = all(0 <= at < length for at, length in zip(pixel, spectra.shape[1:], strict=False))
    if len(pixel) != spectra.ndim - 1 or not is_inside:
        raise BadParameterError(f"there is no pixel {pixel} among {spectra.shape[1:]}")
    order = np.argsort(axis.ravel())
    if axis.shape != spectra.shape[:1] or not (np.diff(axis[order]) > 0).all():
        raise BadDataError(f"{result.name} needs one wavenumber for each channel, and none twice")
    if "variance" in result and result["variance"].shape != spectra.shape:
        raise BadDataError(f"the variance of {result.name} has not the shape of its spectrum")
    if spectra.dtype.kind not in "iuf":
        raise BadDataError(f"the spectrum of {result.name} is not made of real numbers")
    column: Any = (order, *pixel)
    spectrum = np.asarray(spectra)[column].astype(np.float64)
    if not np.isfinite(spectrum).any():
        raise BadDataError(f"the pixel {pixel} has no spectrum")
    variance = (
        np.asarray(result["variance"])[column].astype(float) if "variance" in result else None
    )
    if variance is not None:
        spectrum[variance == np.inf] = np.nan
    return axis[order], spectrum, variance


def _of_pixel(result: Dataset, name: str, pixel: tuple[int, ...]) -> float:
    """0 unless there is one value for all, or one for each."""
    values = result.arrays.get(name, np.zeros(1))
    is_map = values.shape == result["spectrum"].shape[1:]
    if values.dtype.kind not in "iuf" or not (is_map or values.size == 1):
        return 0.0
    value = float(values[pixel] if is_map else values.item())
    return value if 0 < value < np.inf else 0.0


def _scale_error(result: Dataset, pixel: tuple[int, ...], wavenumber: float) -> float:
    """From the scans' gains, and from a flux calibration."""
    errors, channel = (
        result.arrays.get("calibration_error"),
        np.abs(result["wavenumber"] - wavenumber).argmin(),
    )
    is_known = errors is not None and errors.shape[:1] == result["wavenumber"].shape
    of_gain = np.nan_to_num(np.max(errors[channel])) if errors is not None and is_known else 0.0
    return float(np.hypot(_of_pixel(result, "scale_error", pixel), of_gain))


def _recorded_resolution(result: Dataset, pixel: tuple[int, ...]) -> float:
    """In cm-1, or 0. Files of 0.1.0 imply it by their zero fill, except those of `spire`."""
    recorded: Any = result.provenance.parameters if result.provenance else {}
    if "resolution" in result or recorded.get("recipe") == "spire":
        scale = 1 / GHZ_PER_WAVENUMBER if result.units.get("resolution") == "GHz" else 1
        return scale * _of_pixel(result, "resolution", pixel)
    return float(np.abs(np.diff(result["wavenumber"][:2]).sum()) * recorded.get("zero_fill", 0))


def _resolution_of_noise(
    name: str, axis: Floats, spectrum: Floats, window: str
) -> tuple[float, float]:
    """And its relative error. It comes from the longest run of channels with values."""
    ends = np.flatnonzero(np.diff(np.r_[False, np.isfinite(spectrum), False])).reshape(-1, 2)
    rows = slice(*ends[np.diff(ends).argmax()])
    steps = np.diff(axis[rows])
    is_even = len(steps) and np.ptp(steps) < 0.1 * steps.mean()
    if not is_even or window != "none" or not (found := oversampling_of(spectrum[rows])):
        raise BadDataError(
            f"{name} does not record its resolution, and its noise does not show it; give it with "
            "--resolution, as 1 / (2 maximum OPD), and any window with --apodization"
        )
    return found[0] * float(steps.mean()), found[1]
