"""Line fits to the spectra of any recipe."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, Literal

import numpy as np

from drengine import formats
from drengine.formats.paths import AnyPath
from drengine.model import spectra
from drengine.model.arrays import Floats
from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.parameters.kinds import window_name
from drengine.model.spectra import Pixel, Place
from drengine.model.units import GHZ_PER_WAVENUMBER
from drengine.steps.spectra import line_fit
from drengine.steps.spectra.apodize import apodization_window
from drengine.steps.spectra.line_fit import Line, LineFit, Method
from drengine.steps.spectra.line_shape import oversampling_of

Shape = Literal["sinc", "sinc_gauss"]

_log = logging.getLogger(__name__)
_OF_THE_PIXELS = ("detector", "ra", "dec", "sky_grid", "beam", "quality")


def fit_lines(
    result: Dataset | AnyPath,
    centres: Sequence[float],
    pixel: Pixel = (),
    *,
    shape: Shape = "sinc",
    degree: int = 1,
    span: tuple[float, float] | None = None,
    ghz: bool = False,
    resolution: float | None = None,
    apodization: str | None = None,
    tie: Collection[str] = (),
) -> list[Line]:
    """Like `fit_spectrum`, but return only a `Line` for each centre, and log the warnings."""
    options: dict[str, Any] = {"shape": shape, "degree": degree, "span": span, "ghz": ghz}
    options |= {"resolution": resolution, "apodization": apodization, "tie": tie}
    fit = fit_spectrum(result, centres, pixel, **options)
    for warning in fit.warnings:
        _log.warning("warning: %s", warning)
    return list(fit.lines)


def fit_spectrum(
    result: Dataset | AnyPath,
    centres: Sequence[float],
    pixel: Pixel = (),
    *,
    shape: Shape = "sinc",
    degree: int = 1,
    span: tuple[float, float] | None = None,
    ghz: bool = False,
    resolution: float | None = None,
    apodization: str | None = None,
    tie: Collection[str] = (),
) -> LineFit:
    """Fit lines together in one pixel's spectrum, and return a `LineFit`.

    - `result` is a `Dataset` of spectra, or its file.
    - `centres` are roughly where the lines are. They, `span`, `resolution` and the results are in
      cm-1, or in GHz with `ghz`.
    - `pixel` is indices from 0, or a detector's name. A single spectrum needs none.
    - `shape` is `"sinc"` for unresolved lines, or `"sinc_gauss"` to fit their widths too.
    - `degree` is that of the polynomial continuum.
    - `span` is the `(low, high)` range to fit. By default it is twenty resolution elements about
      each line, or less if the continuum does not fit.
    - `resolution` is 1 / (2 maximum OPD), and `apodization` is the window's name. Both default to
      what `result` records.
    - `tie` may hold `"shift"`, for one velocity from the `centres`, and `"width"`, for one width.
    """
    words = tie.split(",") if isinstance(tie, str) else tie or ()
    ties = {word.strip().lower() for word in words} - {""}
    centres = np.ravel(centres).tolist()
    span = None if span is None else (span[0], span[1])
    _check_request(centres, shape, degree, resolution, ties)
    result = result if isinstance(result, Dataset) else formats.read(result)
    if spectra.is_rectified(result):
        raise BadDataError(
            f"{result.name} is rectified, so its lines are not sincs and its noise is no longer "
            "centred on zero; reduce it again without absolute=true or phase=magnitude"
        )
    unit = GHZ_PER_WAVENUMBER if ghz else 1.0
    result = spectra.checked_spectra(result)
    place = spectra.place_of(result, pixel)
    name = spectra.name_of(result, place) if spectra.detector_names(result) else str(place)
    axis, spectrum, variance = _channels(result, place, unit)
    if not np.isfinite(spectrum).any():
        raise BadDataError(f"the pixel {name} has no spectrum")
    window, warnings = _window(result, apodization)
    known, error = unit * spectra.resolution_of(result, place), 0.0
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
    band = spectra.recorded(result).get("band")
    first, last = span or unit * np.array(band or (-np.inf, np.inf))
    held = axis[is_good := np.isfinite(spectrum)]
    first, last = max(first, held[0]), min(last, held[-1])
    for centre in centres:
        if not first < centre < last:
            raise BadParameterError(
                f"a line at {centre:g} cannot be fitted in the pixel {name}, whose "
                f"{'span' if span else 'band'} is {first:g} to {last:g} {'GHz' if ghz else 'cm-1'}"
            )
        if np.abs(held - centre).min() > max(resolution, np.median(np.diff(axis))):
            raise BadDataError(f"the pixel {name} has no values at {centre:g}")
    used = is_good & (first <= axis) & (axis <= last)
    if used.sum() < 4:
        raise BadDataError(f"{used.sum()} channels are too few for the fit")
    method = Method(resolution, window, shape == "sinc_gauss", degree, ties, span is None)
    variance = None if variance is None else variance[used]
    fit = line_fit.fit_lines(axis[used], spectrum[used], variance, centres, method)

    if flags := spectra.DOUBTS & spectra.flags_of(result, place):
        warnings.append(f"the reduction flagged this spectrum as {flags.name}")
    scale, channels = spectra.scale_errors(result, place), unit * result["wavenumber"]
    lines = [
        replace(
            one,
            area_error=float(np.hypot(one.area_error, error * one.area)),
            scale_error=float(scale[np.abs(channels - one.centre).argmin()]),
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
    places = [name for name in _OF_THE_PIXELS if name in result]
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


def _channels(result: Dataset, place: Place, unit: float) -> tuple[Floats, Floats, Floats | None]:
    """A pixel's axis, spectrum and variance, in rising order."""
    axis = unit * np.asarray(result["wavenumber"], np.float64)
    order, (spectrum, variance) = np.argsort(axis), spectra.channels_of(result, place)
    return axis[order], spectrum[order], None if variance is None else variance[order]


def _window(result: Dataset, given: str | None) -> tuple[str, list[str]]:
    """The window whose line shape is fitted, and any warning about that choice."""
    known = str(window_name(spectra.window_of(result)))
    if given:
        window = str(window_name(given))
        differs = known not in ("none", window)
        return window, [f"the window is given as {window}, but recorded as {known}"] * differs
    try:
        apodization_window(known, 0)
    except BadParameterError:
        raise BadDataError(
            f"the header of {result.name} says that it is apodized, as {known!r:.80}, which is not "
            "a known window; fit the unapodized product, or name the window with --apodization"
        ) from None
    is_foreign = known != "none" and not result.provenance
    return known, [f"the header says that it is apodized, so {known} was fitted"] * is_foreign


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
