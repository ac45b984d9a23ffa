"""Fits spectral lines on a polynomial continuum, with the line shape of an unapodized scan."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.special import wofz

from drengine.model.arrays import Floats
from drengine.model.errors import BadDataError

_SIGMA_TO_WIDTH = float(np.sqrt(8 * np.log(2)))


@dataclass(frozen=True)
class Line:
    """In the units of the spectrum and its axis. Errors are one standard deviation."""

    centre: float
    centre_error: float
    area: float
    area_error: float
    width: float
    """The Gaussian's full width at half maximum, and 0 for a plain sinc."""
    width_error: float
    continuum: float


def line_shape(offset: Floats, resolution: float, sigma: float = 0.0) -> Floats:
    """Of unit area: a sinc whose zeros are `resolution` apart, convolved with a Gaussian."""
    a = np.pi * abs(sigma) / (np.sqrt(2) * resolution)
    if a < 1e-3:
        return np.sinc(offset / resolution) / resolution
    b = offset / (np.sqrt(2) * abs(sigma))
    # The Faddeeva function keeps exp(-b^2) erf(a + ib) finite far from the line.
    profile = np.exp(-b * b) - (np.exp(-a * a - 2j * a * b) * wofz(1j * a - b)).real
    return profile / (np.sqrt(2 * np.pi) * abs(sigma))


def fit_lines(
    axis: Floats,
    spectrum: Floats,
    variance: Floats | None,
    resolution: float,
    guesses: Sequence[float],
    is_resolved: bool,
    degree: int,
) -> list[Line]:
    """Centres start at `guesses`. The noise is `variance`, or what the fit leaves if more."""
    count, scale = len(guesses), float(np.abs(spectrum).max()) or 1.0
    x, y = (axis - axis.mean()) / resolution, spectrum / scale
    per_element = max(1 / np.median(np.diff(x)), 1)
    unknowns = count * (2 + is_resolved) + degree + 1
    if len(x) / per_element <= unknowns + 1:
        raise BadDataError(
            f"{len(x) / per_element:.0f} independent channels are too few for the fit"
        )
    powers = np.polynomial.legendre.legvander(x / np.abs(x).max(), degree)

    def basis(shape: Floats) -> Floats:
        sigmas = shape[count:] if is_resolved else np.zeros(count)
        lines = [line_shape(x - at, 1.0, sigma) for at, sigma in zip(shape, sigmas, strict=False)]
        return np.column_stack((*lines, powers))

    def misses(shape: Floats) -> Floats:
        terms = basis(shape)
        return terms @ np.linalg.lstsq(terms, y)[0] - y

    start = np.concatenate(
        ((np.array(guesses) - axis.mean()) / resolution, [0.5] * (count * is_resolved))
    )
    for line in range(count):  # A sinc has side lobes to get caught on.
        trials = start + np.outer(np.arange(-1.5, 1.6, 0.25), np.arange(len(start)) == line)
        start = min(trials, key=lambda trial: float(np.sum(misses(trial) ** 2)))
    shape = least_squares(misses, start).x
    heights = np.linalg.lstsq(basis(shape), y)[0]

    steps = 1e-4 * np.eye(len(shape))
    slopes = [(basis(shape + step) - basis(shape - step)) @ heights / 2e-4 for step in steps]
    jacobian = np.column_stack((*slopes, basis(shape)))
    # Padded channels share their noise, so each says less than an independent one would.
    noise = float(np.sum(misses(shape) ** 2)) / (len(x) - unknowns * per_element)
    if variance is not None and np.isfinite(variance).all():
        noise = max(noise, float(variance.mean()) / scale**2)
    errors = np.sqrt(np.diag(np.linalg.pinv(jacobian.T @ jacobian, 1e-24)) * noise * per_element)
    widths = [
        _SIGMA_TO_WIDTH * resolution * np.abs(values[count : 2 * count]) * is_resolved
        for values in (np.pad(shape, (0, count)), errors)
    ]
    return [
        Line(
            float(axis.mean() + resolution * shape[line]),
            float(resolution * errors[line]),
            float(scale * resolution * heights[line]),
            float(scale * resolution * errors[len(shape) + line]),
            float(widths[0][line]),
            float(widths[1][line]),
            float(scale * np.interp(shape[line], x, powers @ heights[count:])),
        )
        for line in range(count)
    ]
