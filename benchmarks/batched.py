"""The same reduction as a competent user would write it: batched NumPy and SciPy, in float32."""

import numpy as np
import scipy.fft
from scipy.linalg import solve_banded
from scipy.signal import oaconvolve
from scipy.signal.windows import parzen, tukey

from drengine import Dataset

DS, SS, HALF, DEGREE = 300, 5000, 80, 2


def batched_pipeline(scan: Dataset) -> np.ndarray:
    position, cube = scan["position"], scan["signal"]
    signal = cube.reshape(len(cube), -1) - np.median(cube[::50], axis=0).ravel()
    grid = np.linspace(position[0], position[-1], len(position))
    zpd = np.searchsorted(grid, 0, "right") - 1
    with scipy.fft.set_workers(-1):
        even = _spline(position, _deglitched(signal, zpd), grid)
        taps = _correction_function(even[zpd - DS : zpd + DS])
        rows = np.pad(even, ((0, HALF), (0, 0)))[zpd - HALF : zpd + SS + HALF + 1]
        spectrum = scipy.fft.dct(oaconvolve(rows, taps, "valid", axes=0), 1, axis=0) / (2 * SS)
    return spectrum.reshape(-1, *cube.shape[1:])


def _deglitched(signal: np.ndarray, zpd: int) -> np.ndarray:
    excess = np.diff(signal, 4, axis=0) / 6
    size = np.abs(excess)
    is_glitch = size > 10 * np.median(size[::10], axis=0)
    is_glitch[1:-1] &= (size[1:-1] > size[2:]) & (size[1:-1] > size[:-2])
    is_glitch[zpd - 50 : zpd + 50] = False
    signal[2:-2] -= excess * is_glitch
    return signal


def _spline(position: np.ndarray, signal: np.ndarray, grid: np.ndarray) -> np.ndarray:
    width = np.diff(position).astype(np.float32)
    bands = np.array([width[:-1], 2 * (width[:-1] + width[1:]), width[1:]])
    bends = np.diff(np.diff(signal, axis=0) / width[:, None], axis=0)
    curvature = np.zeros_like(signal)
    curvature[1:-1] = solve_banded((1, 1), bands, bends, check_finite=False)
    left = np.clip(np.searchsorted(position, grid, "right") - 1, 0, len(width) - 1)
    t = ((grid - position[left]) / width[left]).astype(np.float32)[:, None]
    s, square = 1 - t, width[left, None] ** 2
    even = s * signal[left] + t * signal[left + 1]
    return even + (s**3 - s) * square * curvature[left] + (t**3 - t) * square * curvature[left + 1]


def _correction_function(core: np.ndarray) -> np.ndarray:
    window = parzen(2 * DS, sym=False).astype(np.float32)[:, None]
    spectrum = scipy.fft.rfft(scipy.fft.ifftshift(core * window, axes=0), axis=0)
    weights = np.abs(spectrum) ** 2
    weights[: DS // 20] = 0
    weights *= weights > 0.01 * weights.max(axis=0)
    phase = np.unwrap(np.angle(spectrum) * (weights > 0), axis=0)
    powers = np.vander(np.linspace(0, 1, DS + 1), DEGREE + 1)
    normal = np.einsum("cp,ci,cj->pij", weights, powers, powers, optimize=True)
    terms = np.linalg.solve(normal, ((weights * phase).T @ powers)[..., None])[..., 0]
    function = scipy.fft.irfft(np.exp(-1j * (powers @ terms.T)), axis=0)
    taper = tukey(2 * HALF + 1)[:, None]
    return (np.roll(function, HALF, axis=0)[: 2 * HALF + 1] * taper).astype(np.float32)
