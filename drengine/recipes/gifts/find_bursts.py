"""The grid that all views share."""

import numpy as np

from drengine.model.errors import BadDataError
from drengine.recipes.gifts.open_views import has_own_axis
from drengine.recipes.gifts.state import INTERNAL, SCENE, Gifts
from drengine.recipes.scans import Sampling
from drengine.recipes.signal import spread_sample
from drengine.recipes.stage import Stage
from drengine.steps.blocks import Indices, group_pixels
from drengine.steps.interferograms.burst import BurstFinder
from drengine.steps.interferograms.deglitch import Deglitcher
from drengine.steps.interferograms.repair import repair_block

_NEAR_SAMPLES = 16
_LEAST_HALF_LENGTH = 16


class FindBursts(Stage[Gifts]):
    """Finds each view's zero path difference, and how far all views reach on both sides of it."""

    name = "burst search"
    parameters = ("max_opd",)

    def prepare(self, run: Gifts) -> None:
        run.step_cm = run.recording.typical_scan.step
        run.probe_pixels, run.half_length, run.samplings = run.warm("grid", lambda: _lay_out(run))
        run.sampling, run.sizes["ss"] = run.samplings[SCENE], run.half_length
        self.note = f"{run.half_length} samples each side"


def _lay_out(run: Gifts) -> tuple[Indices, int, dict[str, Sampling]]:
    views, calibration, step_cm = run.views, run.files["calibration"], run.step_cm
    if not len(live := views["hot"].signal.live):
        raise BadDataError(f"'hot' in the calibration {calibration.name} is flat in every pixel")
    [probes] = group_pixels(spread_sample(live))
    # A scene may be so like the instrument that it has no burst, so it is spared the search.
    searched = views if any(has_own_axis(calibration, name) for name in views) else INTERNAL[:1]
    bursts = {name: _find_burst(run, name, probes) for name in searched}
    zeros_cm = {name: bursts.get(name, bursts["hot"])[0] for name in views}
    sides_cm = [
        min(zeros_cm[name] - view.range_cm[0], view.range_cm[1] - zeros_cm[name] + step_cm)
        for name, view in views.items()
    ]
    half_length = int(min(*sides_cm, run.parameters.max_opd or np.inf) / step_cm + 0.01)
    if half_length < _LEAST_HALF_LENGTH:
        raise BadDataError(
            f"gifts needs both sides of zero path difference, and one has {half_length} samples"
        )
    offsets_cm = step_cm * np.arange(-half_length, half_length)
    core_cm, leak = run.parameters.ds_length * step_cm, bursts["hot"][1]
    samplings = {
        name: Sampling(zero_cm, zero_cm + offsets_cm, core_cm, leak, 0.0, is_unbiased=True)
        for name, zero_cm in zeros_cm.items()
    }
    return probes, half_length, samplings


def _find_burst(run: Gifts, name: str, probes: Indices) -> tuple[float, float]:
    """The sample to take as zero, and how much the burst there looks like a glitch."""
    scan = run.views[name].scans[0]
    [block], _ = run.views[name].signal.columns(probes[np.newaxis]).samples(scan)
    repair_block(block, scan.position)
    stated = int(np.abs(scan.position).argmin())
    rows = run.context.plan(BurstFinder, len(block)).locate(block, stated)
    lanes = np.flatnonzero(np.isfinite(rows))
    if not len(lanes):
        raise BadDataError(f"the {name} view has no burst to show where zero path difference is")
    row, deglitcher = int(np.median(rows[lanes])), run.context.plan(Deglitcher, scan.position)
    leak = float(np.median([deglitcher.leak(block[:, lane], row) for lane in lanes]))
    return float(scan.position[stated if abs(row - stated) <= _NEAR_SAMPLES else row]), leak
