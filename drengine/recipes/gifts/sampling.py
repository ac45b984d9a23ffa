"""Chooses the grid that all views share, and the curve that makes their readings linear."""

import numpy as np

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.model.parameters import Parameters
from drengine.recipes.context import Context
from drengine.recipes.gifts.interferograms import Sampling
from drengine.recipes.gifts.views import INTERNAL, SCENE, has_own_axis
from drengine.recipes.recording import Recording
from drengine.recipes.tables import numbers
from drengine.steps.blocks import Indices
from drengine.steps.interferograms.burst import BurstFinder
from drengine.steps.interferograms.deglitch import Deglitcher
from drengine.steps.interferograms.repair import repair_block
from drengine.steps.timelines.stim_curve import LEAST_LEVELS, StimCurve, estimate_curve

_NEAR_SAMPLES = 16
_LEAST_HALF_LENGTH = 16
_STIMS = ("stim_off", "stim_on")
_BEYOND_RANGE = 1.5


def choose_sampling(
    views: dict[str, Recording],
    calibration: Dataset,
    probes: Indices,
    parameters: Parameters,
    context: Context,
) -> Sampling:
    """`probes` are one group of pixels that stands for all."""
    separate = any(has_own_axis(calibration, name) for name in views)
    # A scene may be so like the instrument that it has no burst, so it is spared the search.
    searched = views if separate else INTERNAL[:1]
    bursts = {name: _find_burst(name, views[name], probes, context) for name in searched}
    zeros_cm = {name: bursts.get(name, bursts["hot"])[0] for name in views}
    step_cm = views[SCENE].typical_scan.step
    sides_cm = [
        min(zeros_cm[name] - view.range_cm[0], view.range_cm[1] - zeros_cm[name] + step_cm)
        for name, view in views.items()
    ]
    half_length = int(min(*sides_cm, parameters.max_opd or np.inf) / step_cm + 0.01)
    if half_length < _LEAST_HALF_LENGTH:
        raise BadDataError(
            f"gifts needs both sides of zero path difference, and one has {half_length} samples"
        )
    curve = _stim_curve(calibration, views["hot"], probes)
    return Sampling(step_cm, half_length, zeros_cm, bursts["hot"][1], curve)


def _find_burst(
    name: str, view: Recording, probes: Indices, context: Context
) -> tuple[float, float]:
    """The sample to take as zero, and how much the burst there looks like a glitch."""
    scan = view.scans[0]
    [block], _ = view.signal.strip(probes[np.newaxis]).samples(scan)
    repair_block(block, scan.position)
    stated = int(np.abs(scan.position).argmin())
    rows = context.plan(BurstFinder, len(block)).locate(block, stated)
    lanes = np.flatnonzero(np.isfinite(rows))
    if not len(lanes):
        raise BadDataError(f"the {name} view has no burst to show where zero path difference is")
    row, deglitcher = int(np.median(rows[lanes])), context.plan(Deglitcher, scan.position)
    leak = float(np.median([deglitcher.leak(block[:, lane], row) for lane in lanes]))
    return float(scan.position[stated if abs(row - stated) <= _NEAR_SAMPLES else row]), leak


def _stim_curve(calibration: Dataset, hot: Recording, probes: Indices) -> StimCurve | None:
    if not any(name in calibration for name in _STIMS):
        return None
    off, on = (numbers(calibration, name) for name in _STIMS)
    shape, levels = hot.signal.pixel_shape, len(np.atleast_1d(off))
    if off.shape != on.shape or off.shape[1:] not in ((), shape) or levels < LEAST_LEVELS:
        raise BadDataError(
            f"stim_off and stim_on must both be (level) or (level, ...) for pixels of shape "
            f"{shape}, with {LEAST_LEVELS} or more levels, not {off.shape} and {on.shape}"
        )
    curve = estimate_curve(off.reshape(levels, -1), on.reshape(levels, -1))
    if np.isnan(curve.correction).all():
        raise BadDataError("stim_on must differ from stim_off in the same sense at every level")
    pixels = np.arange(hot.signal.cube.shape[1]) % len(curve.middle)
    curve = StimCurve(curve.middle[pixels], curve.half_range[pixels], curve.correction[:, pixels])
    _, [hot_levels] = hot.signal.strip(probes[np.newaxis]).levelled(hot.scans[0])
    if (
        np.nanmedian(np.abs(hot_levels - curve.middle[probes]) / curve.half_range[probes])
        > _BEYOND_RANGE
    ):
        raise BadDataError(
            f"the hot view's level, {np.median(hot_levels):g}, is outside the stim readings, "
            f"{np.nanmin(off):g} to {np.nanmax(on):g}: the non-linearity needs unshifted signals"
        )
    return curve
