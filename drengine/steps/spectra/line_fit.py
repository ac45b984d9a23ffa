"""Fits spectral lines on a polynomial continuum, and says how far the fit can be trusted."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import fdtrc

from drengine.model.arrays import Floats, Mask
from drengine.model.errors import BadDataError
from drengine.steps.spectra import line_search
from drengine.steps.spectra.line_model import Channels, Components, Solution
from drengine.steps.spectra.line_search import REACH, SIGNIFICANT
from drengine.steps.spectra.line_shape import line_shape_of

_SIGMA_TO_WIDTH = float(np.sqrt(8 * np.log(2)))
_MARGIN = 20.0
"""Independent channels on each side of a line, by default."""
_ELEMENTS_PER_TERM = 5.0
_NOISE_PEAK, _BLENDED = 2.5, 0.75
_RESOLVED_SIGMA, _LIMIT_SIGMA = 2.0, 3.0
_EXCESS_CHANCE, _MISFIT_CHANCE, _MISFIT = 0.05, 1e-3, 1.5
_ROUNDING = 1e-6
"""Of the highest value: spectra are stored in single precision."""


@dataclass(frozen=True)
class Line:
    """One line, in the units of the spectrum and its axis. Errors are one standard deviation."""

    centre: float
    centre_error: float
    area: float
    """In the spectrum's unit times the axis's. It is negative for an absorption."""
    area_error: float
    width: float
    """The Gaussian's full width at half maximum, and 0 for a plain sinc or an unresolved line."""
    width_error: float
    continuum: float
    """Its level at the line's centre."""
    width_limit: float = 0.0
    """For an unresolved line, the width that it is below by three standard deviations. Else 0."""
    reduced_chi_square: float = 1.0
    """Of the whole fit. Without a variance it is against the scatter of most channels."""
    scale_error: float = 0.0
    """The relative error of the spectrum's scale, which is no part of `area_error`."""


@dataclass(frozen=True, eq=False)
class LineFit:
    """The lines in the order asked for, and the channels that they were fitted to."""

    lines: tuple[Line, ...]
    is_detected: tuple[bool, ...]
    """For each of the lines, whether it stands clear of the noise."""
    other_lines: tuple[Line, ...]
    """Found in the range, and fitted too so that their side lobes do no harm."""
    resolution: float
    """In the axis's unit."""
    axis: Floats
    """The wavenumbers or frequencies of the channels that were fitted."""
    spectrum: Floats
    sigma: Floats
    """Each channel's standard error."""
    model: Floats
    """The lines and the continuum together, on those channels."""
    continuum: Floats
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Method:
    resolution: float
    window: str = "none"
    is_resolved: bool = False
    degree: int = 1
    ties: Collection[str] = ()
    chooses_range: bool = True
    """Or else all the channels are used, under one continuum."""


def fit_lines(
    axis: Floats,
    spectrum: Floats,
    variance: Floats | None,
    guesses: Sequence[float],
    method: Method,
) -> LineFit:
    """`axis` rises, and the values are finite."""
    count, x = len(guesses), axis / method.resolution
    places = np.array(guesses, float) / method.resolution
    asked = Components(
        places,
        np.abs(places) / np.abs(places).max() + 1e-9,
        places,
        np.zeros(count) if method.is_resolved else None,
        np.zeros(count, np.bool_),
        "shift" in method.ties and count > 1,
        "width" in method.ties,
    )
    channels, scale = _weighed(x, spectrum, variance, method.window)
    if method.chooses_range:
        solution = _in_suitable_range(channels, asked, method.degree)
    else:
        solution = _searched(channels, asked, method.degree)
    is_stated = channels.least_noise == 1
    expected = (1.0, 1e6) if is_stated else _scatter(_around(channels, places, 3 * _MARGIN))
    return _report(solution, count, scale, method, *expected)


def _scatter(channels: Channels) -> tuple[float, float]:
    """The variance of most channels, and its degrees of freedom. Side lobes repeat every two
    elements, so they cancel in differences over that distance."""
    lag, y = max(round(2 / channels.spacing), 1), channels.y
    if len(y) < 3 * lag:
        return channels.least_noise, 1e-3
    covariance = line_shape_of(channels.window, 2)(lag * channels.spacing * np.arange(3.0))
    squares = np.square(y[2 * lag :] - 2 * y[lag:-lag] + y[: -2 * lag])
    variance = np.median(squares) / 0.455 / (covariance @ [6, -8, 2] / covariance[0])
    return max(float(variance), channels.least_noise), len(squares) / channels.sharing / 4


def _weighed(
    x: Floats, spectrum: Floats, variance: Floats | None, window: str
) -> tuple[Channels, float]:
    scale, spacing = float(np.abs(spectrum).max()) or 1.0, float(np.median(np.diff(x)))
    sigma, least_noise = np.ones(len(x)), _ROUNDING**2
    if variance is not None and (is_known := np.isfinite(variance) & (variance > 0)).mean() > 0.5:
        variance = np.interp(x, x[is_known], variance[is_known]) / scale**2
        # A variance from a channel's own few scans is too rough to weigh it by.
        step = max(round(1 / spacing), 1)
        if len(x) > step and np.median(np.abs(np.log(variance[step:] / variance[:-step]))) > 0.25:
            variance = np.abs(uniform_filter1d(variance, 31 * step))
        sigma, least_noise = np.sqrt(variance).clip(_ROUNDING), 1.0
    segment = np.zeros(len(x), np.int64)
    return Channels(x, spectrum / scale, sigma, segment, spacing, window, least_noise), scale


def _searched(
    channels: Channels, asked: Components, degree: int, elements_per_term: float = np.inf
) -> Solution:
    unknowns = len(asked.guesses) + asked.centre_map.shape[1] + asked.width_map.shape[1]
    unknowns += len(channels.segments) * (degree + 1) - (not asked.ties_shift)
    independent = len(channels.x) / channels.sharing
    if (
        independent <= unknowns + 1
        or min(one.stop - one.start for one in channels.segments) < degree + 3
    ):
        raise BadDataError(f"{independent:.0f} independent channels are too few for the fit")
    if independent * (1 - 1 / elements_per_term) < unknowns + 3:
        elements_per_term = np.inf
    return line_search.search(channels, channels.polynomials(degree, elements_per_term), asked)


def _in_suitable_range(every: Channels, asked: Components, degree: int) -> Solution:
    """Lines are first found on a supple continuum, which follows a filter's edges as they come."""
    count, margin = len(asked.guesses), _MARGIN * max(every.sharing * every.spacing, 1)
    per_term = _ELEMENTS_PER_TERM * (1 if asked.variances is None else 3)
    for _ in range(3):
        channels = _around(every, asked.guesses, margin)
        supple = _searched(channels, asked, degree, per_term)
        variances = supple.components.variances
        if variances is None or supple.components.is_held[:count].all():
            break
        if (needed := 7 * variances[:count].clip(0).max() ** 0.5) < margin:
            break
        margin, per_term = 1.5 * needed, needed
    for _ in range(3):
        if (kept := line_search.suitable_channels(supple, count, degree)).all():
            break
        channels = channels[kept]
        supple = _searched(channels, asked, degree, per_term)
    if supple.components.is_held[:count].all() and len(supple.areas) == count:
        plain = Solution(channels, channels.polynomials(degree), supple.components)
        if plain.squares - supple.squares < SIGNIFICANT / 2 * supple.noise:  # No line was hidden.
            return plain
    return _searched(channels, asked, degree)


def _around(channels: Channels, guesses: Floats, margin: float) -> Channels:
    """Lines that are far apart get a continuum each."""
    ordered = np.sort(guesses)
    borders = ((ordered[1:] + ordered[:-1]) / 2)[np.diff(ordered) > 2 * margin]
    is_near: Mask = np.asarray((np.abs(channels.x[:, None] - ordered) <= margin).any(axis=1))
    return replace(channels, segment=np.searchsorted(borders, channels.x))[is_near]


def _report(
    solution: Solution,
    count: int,
    scale: float,
    method: Method,
    expected: float,
    its_freedom: float,
) -> LineFit:
    """`expected` is the variance that the weighted channels should have."""
    channels, components, resolution = solution.channels, solution.components, method.resolution
    left, freedom = solution.reduced_chi_square, max(solution.freedom, 1)
    is_stated = channels.least_noise == 1
    chance = fdtrc(freedom, its_freedom, goodness := left / expected)
    noise = 1.0 if is_stated and chance > _EXCESS_CHANCE else max(left, channels.least_noise)
    centre_errors, variance_errors, area_errors = _errors(solution, count, noise)
    model = channels.y - channels.sigma * solution.residuals
    continuum = model - channels.sigma * (solution.lines @ solution.areas)
    variances = 0 * area_errors if components.variances is None else components.variances
    lines = []
    for line, centre in enumerate(components.centres):
        width, width_error, limit = resolution * _widths(variances[line], variance_errors[line])
        values = (
            *(resolution * centre, resolution * centre_errors[line]),
            *(scale * resolution * one[line] for one in (solution.areas, area_errors)),
            *(
                width,
                width_error,
                scale * np.interp(centre, channels.x, continuum),
                limit,
                goodness,
            ),
        )
        lines.append(Line(*map(float, values)))
    warnings = list(_doubts(solution, lines, count, method))
    if chance < _MISFIT_CHANCE and goodness > _MISFIT:
        warnings.append(
            f"the model does not suit: the reduced chi-square is {goodness:.3g}, and the errors "
            "were scaled up to match; look at the residuals, and try another range, degree or shape"
        )
    return LineFit(
        tuple(lines[:count]),
        tuple((~components.is_held[:count]).tolist()),
        tuple(lines[count:]),
        resolution,
        resolution * channels.x,
        scale * channels.y,
        scale * channels.sigma * np.sqrt(1 if is_stated else noise),
        scale * model,
        scale * continuum,
        tuple(warnings),
    )


def _errors(solution: Solution, count: int, noise: float) -> Floats:
    """Of the centres, variances and areas. No rival fit may lie more sigmas away than it costs."""

    def values(one: Solution) -> Floats:
        variances = one.components.variances
        return np.array(
            [one.components.centres, 0 * one.areas if variances is None else variances, one.areas]
        )

    errors = np.array(solution.errors(noise))
    for rival in line_search.rivals(solution, count):
        if (cost := (rival.squares - solution.squares) / noise) < SIGNIFICANT:
            errors = np.maximum(
                errors, np.abs(values(rival) - values(solution)) / max(cost, 1) ** 0.5
            )
    # Pickup has the shape of a line, so the channels beside its peak are no check on it.
    shape = line_shape_of(solution.channels.window)
    peaks = np.sqrt(noise) * _noise_peaks(solution) / shape.height
    errors[2] = np.maximum(errors[2], peaks)
    return errors


def _noise_peaks(solution: Solution) -> Floats:
    """The highest sigma on each line, where that stands out; else 0."""
    channels, height = solution.channels, line_shape_of(solution.channels.window).height
    distances = np.abs(channels.x - solution.components.centres[:, np.newaxis]) * height
    highest = np.where(distances < 1.5, channels.sigma, 0).max(axis=1)
    around = [np.median(channels.sigma[one < max(_MARGIN, one.min() + 1)]) for one in distances]
    return highest * (highest > _NOISE_PEAK * np.array(around))


def _widths(variance: float, error: float) -> Floats:
    """The width, its error and its upper limit. The variance is what has a Gaussian error."""
    if variance > _RESOLVED_SIGMA * error:
        return _SIGMA_TO_WIDTH * np.array([variance**0.5, error / 2 / variance**0.5, 0])
    one, limit = np.sqrt(max(variance, 0) + error * np.array([1, _LIMIT_SIGMA]))
    return _SIGMA_TO_WIDTH * np.array([0, one, limit])


def _doubts(solution: Solution, lines: list[Line], count: int, method: Method) -> Iterator[str]:
    components = solution.components
    guesses, offsets = (
        method.resolution * components.guesses,
        components.centres - components.guesses,
    )
    for number, line in enumerate(lines[:count]):
        if components.is_held[number]:
            yield (
                f"no line stands clear of the noise and its neighbours at {guesses[number]:g}, so "
                "its area is that of an unresolved line where it was guessed"
            )
        elif abs(offsets[number]) * line_shape_of(method.window).height > REACH / 2:
            yield (
                f"the line guessed at {guesses[number]:g} was found {abs(offsets[number]):.1f} "
                f"resolution elements away, at {line.centre:g}"
            )
    for line in compress(lines[:count], _noise_peaks(solution)):
        yield f"the noise has a peak at {line.centre:g}, so the line there may be pickup"
    ordered = np.sort(components.centres[:count])
    gaps = np.minimum(np.diff(ordered), np.diff(np.sort(components.guesses[:count])))
    for centre in method.resolution * ordered[1:][(gaps < _BLENDED) & (not components.ties_shift)]:
        yield (
            f"the lines at {centre:g} are closer than the resolution, so only the sum of their "
            "areas is well measured; tying the shift helps if their spacing is known"
        )
    first, last = method.resolution * solution.channels.x[[0, -1]]
    if others := [f"{one.centre:g}" for one in lines[count:] if first < one.centre < last]:
        yield f"lines that were not asked for were fitted too, at {', '.join(others)}"
    if components.variances is not None or components.is_held[:count].all():
        return
    wide = line_search.widened(solution)
    if solution.squares - wide.squares > (SIGNIFICANT / 2 + len(lines)) * wide.noise:
        yield (
            "the lines do not have the instrument's shape, so their areas are wrong: for resolved "
            "lines use the shape sinc_gauss, and else check the resolution and for blends"
        )
