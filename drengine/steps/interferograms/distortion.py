"""What befalls a bright burst: it is clipped, loses samples, or meets a non-linear detector."""

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from drengine.model.arrays import Floats
from drengine.steps.simd.columns import in_double, median
from drengine.steps.simd.compiler import kernel
from drengine.steps.simd.functions import empty_block
from drengine.steps.simd.lanes import (
    LANES,
    Blocks,
    any_lane,
    load,
    maximum,
    minimum,
    splat,
    store,
)

_UNLIKE_SHARE = 0.03
"""Of the swing. A symmetric or periodic signal repeats its extremes, but their neighbours too."""
_LEAST_STEPS = 200
_BURST_OVER_USUAL = 8.0
_STRONG_SHARE = 0.01
_SURE_COUNT = 5
_FILTER_REACH = 64
_EMPTIED_CHANNELS, _EMPTIED_POWER_RATIO = 6, 10.0
_LARGEST_BEND, _LEFT_SHARE = 0.5, 0.05


@kernel
def find_rails(blocks: Blocks, first: int, stop: int, resolutions: Blocks) -> NDArray[np.float32]:
    """(block, 2, lane): the low and the high value at which these rows are clipped, or NaN."""
    rails = np.full((len(blocks), 2, LANES), np.nan, np.float32)
    state = empty_block(4)
    for index in range(len(blocks)):
        block = blocks[index]
        low = high = load(block, first)
        for row in range(first, stop):
            low, high = minimum(load(block, row), low), maximum(load(block, row), high)
        lows = highs = splat(0)
        for row in range(first, stop):
            lows, highs = lows + (load(block, row) <= low), highs + (load(block, row) >= high)
        if any_lane(maximum(lows, highs) > 1):
            for row, values in enumerate((low, high, lows, highs)):
                store(state, row, values)
            for lane in range(LANES):
                swing = state[1, lane] - state[0, lane]
                for side in range(2 * (swing > _LEAST_STEPS * resolutions[index, 0, lane])):
                    rail = state[side, lane]
                    if state[2 + side, lane] > 1 and _is_rail(
                        block[:, lane], first, stop, rail, swing
                    ):
                        rails[index, side, lane] = rail
    return rails


@kernel
def _is_rail(column: NDArray[np.float32], first: int, stop: int, rail: float, swing: float) -> bool:
    least, most, count = np.inf, 0.0, 0
    for row in range(max(first, 1), min(stop, len(column) - 1)):
        if column[row] == rail:
            drop = abs(2 * rail - column[row - 1] - column[row + 1])
            least, most, count = min(drop, least), max(drop, most), count + 1
            if drop > _UNLIKE_SHARE * swing and rail in (column[row - 1], column[row + 1]):
                # A top that is two samples wide is flat by chance only if its flanks are alike.
                other = row - 2 if column[row - 1] == rail else row + 2
                beyond = abs(rail - column[min(max(other, 0), len(column) - 1)])
                least, most = min(beyond, least), max(beyond, most)
    if not most - least > _UNLIKE_SHARE * swing / (1 + 9 * (count >= _SURE_COUNT)):
        return False
    sizes = in_double(column[:: len(column) // 200 + 1])
    for at in range(len(sizes)):
        sizes[at] = abs(sizes[at])
    return count >= _SURE_COUNT or abs(rail) > _BURST_OVER_USUAL * median(sizes)


def unclipped(samples: Floats, rows: NDArray[np.int64], band: tuple[float, float]) -> Floats | None:
    """Values for these rows that leave nothing outside the band, given as fractions of Nyquist.

    None if the rows are too many for the band to fix them.
    """
    reach = int(min(max(_FILTER_REACH, 6 / min(band[1], 1 - band[1] + 1e-9)), 8 * _FILTER_REACH))
    margin = 4 / reach
    edges = [edge for edge in (band[0] - margin, band[1] + margin) if margin < edge < 1 - margin]
    if not edges:
        return None
    passes_zero = edges[0] < band[0]
    taps = scipy.signal.firwin(2 * reach + 1, edges, window=("kaiser", 9), pass_zero=passes_zero)
    first, stop = max(rows[0] - 2 * reach, 0), min(rows[-1] + 2 * reach + 1, len(samples))
    if stop - first <= len(taps) or len(rows) > 4 * reach:
        return None
    piece = samples[first:stop] - np.linspace(samples[first], samples[stop - 1], stop - first)
    lags = np.arange(reach, stop - first - reach)[:, np.newaxis] - (rows - first)
    responses = np.where(np.abs(lags) <= reach, taps[(lags + reach).clip(0, 2 * reach)], 0)
    errors, _, _, sizes = np.linalg.lstsq(responses, np.convolve(piece, taps, "valid"))
    return samples[rows] - errors if sizes[-1] > 1e-3 else None


def refill(column: NDArray[np.float32], rows: NDArray[np.int64], band: tuple[float, float]) -> bool:
    """Rebuild these rows from the band where they lie among strong fringes. False if it cannot."""
    steps = np.abs(np.diff(column))
    least, is_sure = max(_STRONG_SHARE * steps.max(), _BURST_OVER_USUAL * np.median(steps)), True
    for run in np.split(rows, np.flatnonzero(np.diff(rows) > 2 * _FILTER_REACH) + 1):
        if steps[max(run[0] - 8, 0) : run[-1] + 8].max() > least:
            values = unclipped(column.astype(np.float64), run, band) if np.ptp(band) < 0.8 else None
            column[run], is_sure = (
                column[run] if values is None else values,
                is_sure and values is not None,
            )
    return is_sure


def fit_nonlinearity(core: Floats) -> tuple[Floats, float] | None:
    """The a and b for which y - a y^2 - b y^3 has the emptiest spectrum, and by what share of the
    peak that changes the light. None if no a empties any channels."""
    swing = np.abs(core).max()
    if not 0 < swing < np.inf or len(core) < 64:
        return None
    from_end = 1 - np.abs(np.linspace(-1, 1, len(core)))
    window, y = np.sin(np.pi * np.minimum(from_end, 0.5)) ** 2, core / swing
    first, square, cube = (
        scipy.fft.rfft(window * (one - one[[0, -1]].mean()))[3:] for one in (y, y**2, y**3)
    )
    power = np.square(np.abs(first))
    # Distortion may fill all the dark channels, but it leaves most samples quiet.
    by_samples = np.median(np.square(np.diff(y, 4))) / (0.45 * 70) * (window @ window)
    floor = max(min(np.quantile(power, 0.2), by_samples), 1e-9 * power.max())
    # Where there is no light, the spectrum is that of the square or the cube alone, times a factor.
    terms, starts = np.column_stack((square, cube)), [np.zeros(2)]
    for term, axis in zip(terms.T, np.eye(2), strict=True):
        ratios = (first * term.conj()).real / np.square(np.abs(term)).clip(1e-300)
        best = np.argsort(-np.abs(term) / np.sqrt(power + floor))[:48:2]
        ratios = ratios[np.r_[best, np.argsort(-np.abs(term))[:24:2]]]
        starts += [one * axis for one in ratios[np.abs(ratios) < _LARGEST_BEND]]
    left = np.square(np.abs(first - np.array(starts) @ terms.T)) + floor
    chosen = int(np.log(left).sum(axis=1).argmin())
    if np.count_nonzero(left[0] > _EMPTIED_POWER_RATIO * left[chosen]) < _EMPTIED_CHANNELS:
        return None
    found = starts[chosen]
    for _ in range(8):
        rest = np.square(np.abs(first - terms @ found))
        weights = 1 / (uniform_filter1d(rest, 5).clip(0) + floor)
        normal = ((terms.conj().T * weights) @ terms).real
        found = np.linalg.lstsq(normal, ((terms.conj().T * weights) @ first).real)[0]
    # A spectrum's own smooth tail is like its square's, too. So the terms must explain channels
    # below the light, or beyond a valley.
    made = np.square(np.abs(terms @ found))
    is_theirs = (made > _EMPTIED_POWER_RATIO * floor) & (made > power / 2)
    rest = np.square(np.abs(first - terms @ found))
    if (
        not is_theirs.any()
        or np.quantile(((rest - 6 * floor) / made)[is_theirs], 0.6) > _LEFT_SHARE
    ):
        return None
    peak, strongest = power.argmax(), (power * is_theirs).argmax()
    is_apart = power[peak : strongest + 1].min(initial=np.inf) < power[strongest] / 10
    is_below = (
        np.count_nonzero((rest < power / _EMPTIED_POWER_RATIO)[:peak]) >= _EMPTIED_CHANNELS / 2
    )
    highest = maximum_filter1d(power, 3) + 3 * floor  # Light and distortion may cancel somewhere.
    overshoots = (rest > _EMPTIED_POWER_RATIO * highest)[:peak].any()
    if overshoots or not (is_below or is_apart):
        return None
    is_lit = power > 0.01 * power.max()
    change = np.abs(terms @ found)[is_lit & (rest > power / 4)]
    return found / [swing, swing**2], float(change.max(initial=0) / np.sqrt(power.max()))
