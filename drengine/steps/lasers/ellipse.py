"""The phase of two channels of one laser, as the angle round the ellipse that they trace."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import Floats
from drengine.steps.lasers.channel import Channel
from drengine.steps.simd.compiler import kernel

_LEAST_SINE = 0.15
"""Of the angle between the channels. Nearer in phase than that, they are as good as one."""
_WORST_ROUNDNESS = 0.25
_WORST_COVERAGE = 0.75
_FEW_PHASES = 5.0
"""Samples to a fringe. A conic needs five different points."""
_LOCKED_SHARE = 0.9
_UNIT_CIRCLE = np.array([0.0, 0, 1, 1, 0])
_HARMONIC_SAMPLES = 16001
_FAINTEST = 0.35
_BRIGHTEST = 2.5
_LEAST_JUMP_RAD = 0.35
_JUMP_OVER_USUAL = 8.0
_NOISELESS = 1e-4


@dataclass(frozen=True, eq=False)
class Angle:
    phase: Floats
    """It rises at first, and falls wherever the mirror goes the other way."""
    breaks: NDArray[np.bool_]
    """The samples across which fringes may have been lost."""
    quadrature_rad: float


def ellipse_phase(first: Channel, second: Channel, fringes_per_fit: float) -> Angle | None:
    """None if the two channels trace no ellipse."""
    u, v = first.samples, second.samples
    count = max(int(len(u) / (fringes_per_fit * first.period)), 1)
    edges = np.linspace(0, len(u), count + 1).astype(np.int64)
    shapes = _fit_ellipses(u, v, edges, first.period)
    is_fitted = np.isfinite(shapes[:, 0])
    if not is_fitted.any():
        return None
    centres, shapes = (edges[1:] + edges[:-1])[is_fitted] / 2, shapes[is_fitted]
    x, y = _onto_circle(u, v, centres, shapes)
    cosine = float(np.median(shapes[:, 4]))
    if not (first.period < _FEW_PHASES and _is_locked(x, y, _UNIT_CIRCLE)):
        x, y = _without_harmonics(x, y, cosine)
    power = x * x + y * y
    phase, breaks = _follow(np.arctan2(y, x), power, first.period)
    if np.nanmedian(np.abs(power[:: len(power) // 4099 + 1] - 1)) > _NOISELESS:
        _mark_frozen(u, v, phase, first.period, breaks)
    farthest = np.argmax(np.abs(phase - phase[0]) > 0.1 * np.ptp(phase))
    return Angle(phase if phase[farthest] > phase[0] else -phase, breaks, float(np.arccos(cosine)))


@kernel
def _fit_ellipses(u: Floats, v: Floats, edges: NDArray[np.int64], period: float) -> Floats:
    """Each stretch's two offsets, two amplitudes and the cosine of the angle between the channels.

    NaN where the points do not go round one, as while the mirror rests.
    """
    shapes = np.full((len(edges) - 1, 5), np.nan)
    for index in range(len(shapes)):
        good = np.isfinite(u[edges[index] : edges[index + 1]] + v[edges[index] : edges[index + 1]])
        if good.sum() < 16:
            continue
        p, q = u[edges[index] : edges[index + 1]][good], v[edges[index] : edges[index + 1]][good]
        is_locked = period < _FEW_PHASES and _is_locked(p, q, _even_shape(p, q))
        shape = _even_shape(p, q) if is_locked else _conic_shape(p, q)
        if np.isfinite(shape).all() and _is_round(p, q, shape):
            shapes[index] = shape
    return shapes


@kernel
def _conic_shape(p: Floats, q: Floats) -> Floats:
    """Fits x2 + y2 = a (x2 - y2) + 2 b x y + c x + d y + e to the standardised points."""
    p_mean, q_mean, p_size, q_size = p.mean(), q.mean(), p.std(), q.std()
    system, terms = np.zeros((5, 6)), np.ones((6, len(p)))
    for n in range(len(p)):
        x, y = (p[n] - p_mean) / p_size, (q[n] - q_mean) / q_size
        terms[0, n], terms[1, n], terms[2, n], terms[3, n] = x * x - y * y, 2 * x * y, x, y
        terms[5, n] = x * x + y * y
    for row in range(5):
        for column in range(row, 6):
            system[row, column] = terms[row] @ terms[column]
            if column < 5:
                system[column, row] = system[row, column]
    for pivot in range(5):  # Gauss-Jordan. A singular system gives NaN, which is the answer.
        for row in range(5):
            factor = (row != pivot) * system[row, pivot] / system[pivot, pivot]
            for column in range(6):
                system[row, column] -= factor * system[pivot, column]
    a, b, c, d, e = [system[row, 5] / system[row, row] for row in range(5)]
    xx, yy, xy = 1 - a, 1 + a, -b
    determinant = xx * yy - xy * xy
    x0, y0 = (c * yy - d * xy) / (2 * determinant), (d * xx - c * xy) / (2 * determinant)
    size = (e + (c * x0 + d * y0) / 2) / determinant
    amplitudes = p_size * np.sqrt(size * yy), q_size * np.sqrt(size * xx)
    offsets = p_mean + p_size * x0, q_mean + q_size * y0
    return np.array([*offsets, *amplitudes, -xy / np.sqrt(xx * yy)])


@kernel
def _even_shape(p: Floats, q: Floats) -> Floats:
    """From the moments, which is exact for three or more phases that are evenly spread."""
    cosine = np.mean((p - p.mean()) * (q - q.mean())) / (p.std() * q.std())
    return np.array([p.mean(), q.mean(), np.sqrt(2) * p.std(), np.sqrt(2) * q.std(), cosine])


@kernel
def _is_locked(p: Floats, q: Floats, shape: Floats) -> bool:
    """Whether the samples keep to three or four phases, through which many ellipses pass."""
    thrice = four_times = 0j
    for n in range(len(p)):
        x, y = _on_circle(p[n], q[n], shape)
        direction = complex(x, y) * (1 / (np.sqrt(x * x + y * y) + 1e-300))
        thrice, four_times = thrice + direction**3, four_times + direction**4
    return max(abs(thrice), abs(four_times)) > _LOCKED_SHARE * len(p)


@kernel
def _on_circle(u: float, v: float, shape: Floats) -> tuple[float, float]:
    x = (u - shape[0]) / shape[2]
    return x, ((v - shape[1]) / shape[3] - shape[4] * x) / np.sqrt(1 - shape[4] ** 2)


@kernel
def _is_round(p: Floats, q: Floats, shape: Floats) -> bool:
    sine = np.sqrt(1 - shape[4] * shape[4])
    roughness, once, twice = 0.0, 0j, 0j
    for n in range(len(p)):
        x, y = _on_circle(p[n], q[n], shape)
        radius = np.sqrt(x * x + y * y) + 1e-300
        direction = complex(x / radius, y / radius)
        roughness, once, twice = (
            roughness + (radius - 1) ** 2,
            once + direction,
            twice + direction**2,
        )
    is_covered = max(abs(once), abs(twice)) < _WORST_COVERAGE * len(p)
    return bool(sine > _LEAST_SINE and is_covered and roughness < _WORST_ROUNDNESS**2 * len(p))


@kernel
def _onto_circle(u: Floats, v: Floats, centres: Floats, shapes: Floats) -> tuple[Floats, Floats]:
    """The ellipse's shape drifts along a line from one fit to the next, and beyond the last."""
    x, y, left, shape = np.empty(len(u)), np.empty(len(u)), 0, np.empty(5)
    for n in range(len(u)):
        left += left < len(centres) - 2 and n > centres[left + 1]
        right = min(left + 1, len(centres) - 1)
        along = min(max((n - centres[left]) / max(centres[right] - centres[left], 1), -0.5), 1.5)
        for term in range(5):
            shape[term] = shapes[left, term] + along * (shapes[right, term] - shapes[left, term])
        x[n], y[n] = _on_circle(u[n], v[n], shape)
    return x, y


def _without_harmonics(x: Floats, y: Floats, cosine: float) -> tuple[Floats, Floats]:
    """Undoes each detector's non-linearity, judged by how far the points lie off the circle.

    The shape alone cannot tell the two third harmonics apart, so they are taken to be equal.
    """
    sine, picked = np.sqrt(1 - cosine**2), slice(None, None, len(x) // _HARMONIC_SAMPLES + 1)
    radius = np.hypot(x[picked], y[picked])
    on = np.abs(radius - 1) < 0.5
    u, across = x[picked][on] / radius[on], y[picked][on] / radius[on]
    v = cosine * u + sine * across
    # How far outward a point moves when the first channel, or the second, gains one unit.
    by_u, by_v = u - across * cosine / sine, across / sine
    thirds = by_u * (4 * u * u - 3) * u + by_v * (4 * v * v - 3) * v
    terms = (by_u, by_u * u, by_u * (2 * u * u - 1), by_v, by_v * v, by_v * (2 * v * v - 1))
    basis = np.array([*terms, by_v * u, thirds])
    errors = np.linalg.lstsq(basis @ basis.T, basis @ (radius[on] - 1), rcond=1e-4)[0]
    return _less_errors(x, y, cosine, errors)


@kernel
def _less_errors(x: Floats, y: Floats, cosine: float, errors: Floats) -> tuple[Floats, Floats]:
    sine, (u0, u1, u2, v0, v1, v2, cross, third) = np.sqrt(1 - cosine**2), errors
    for n in range(len(x)):
        scale = 1 / np.sqrt(x[n] * x[n] + y[n] * y[n] + 1e-300)
        u, v = scale * x[n], scale * (cosine * x[n] + sine * y[n])
        du = u0 + u1 * u + u2 * (2 * u * u - 1) + third * (4 * u * u - 3) * u
        dv = v0 + v1 * v + v2 * (2 * v * v - 1) + third * (4 * v * v - 3) * v + cross * u
        x[n], y[n] = x[n] - du, y[n] - (dv - cosine * du) / sine
    return x, y


@kernel
def _follow(wrapped: Floats, power: Floats, period: float) -> tuple[Floats, NDArray[np.bool_]]:
    """Unwrap, bridging a few samples that are far off the circle. Mark longer lapses, and jumps."""
    phase, breaks = np.zeros(len(wrapped)), np.ones(len(wrapped), np.bool_)
    last, steps = -1, np.zeros(len(wrapped))
    for n in range(len(wrapped)):
        if not _FAINTEST**2 < power[n] < _BRIGHTEST**2:
            continue
        turned = wrapped[n] - phase[max(last, 0)]
        step = (turned - 2 * np.pi * np.rint(turned / (2 * np.pi))) / (n - last)
        is_bridged = last >= 0 and n - last <= max(period / 5, 1)
        for between in range(last + 1, n + 1):
            phase[between], steps[between] = phase[max(between - 1, 0)] + step, step
            breaks[between] = not is_bridged and between < n
        last = n
    phase[last + 1 :] = phase[max(last, 0)]
    # A mirror cannot change its speed at once, so a step unlike both neighbours hides lost samples.
    jumps = np.abs(steps[2:-1] - 0.5 * (steps[1:-2] + steps[3:]))
    breaks[2:-1] |= jumps > max(_JUMP_OVER_USUAL * jumps.mean(), _LEAST_JUMP_RAD)
    return phase, breaks


@kernel
def _mark_frozen(
    u: Floats, v: Floats, phase: Floats, period: float, breaks: NDArray[np.bool_]
) -> None:
    """A digitiser that repeats itself looks like a mirror that stops dead, and loses its noise."""
    window, repeats = max(int(period / 4), 2), 0
    for n in range(1, len(u)):
        repeats = repeats + 1 if u[n] == u[n - 1] and v[n] == v[n - 1] else 0
        start = n - repeats
        if repeats >= window <= start:
            breaks[n] |= abs(phase[start] - phase[start - window]) > 0.5 * np.pi * window / period
