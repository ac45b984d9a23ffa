"""A source that dims and brightens within a scan, as under passing cloud."""

import numpy as np

from drengine.model.quality import Quality
from drengine.recipes.fts2.state import Fts2
from drengine.recipes.scans import Strip
from drengine.recipes.stage import PixelStage
from drengine.recipes.tracing import Tracing
from drengine.steps.interferograms.baseline import plan_baseline, subtract_baselines
from drengine.steps.interferograms.scans import Scan
from drengine.steps.simd.lanes import Blocks

_NOTABLE_VARIATION = 0.03
_LEVEL_OVER_BURST = 0.8, 10.0
"""Of a DC-coupled detector, whose level is the light itself. Other levels are only offsets."""


class SteadySource(PixelStage[Fts2, Strip]):
    """Looks for a DC level that varies within a scan, and on request divides by it."""

    name = "source variation"
    parameters = ("source_variation",)

    def applies(self, run: Fts2) -> bool:
        choice = run.parameters.source_variation
        return choice == "correct" or (
            choice == "warn" and run.burst.is_seen and not run.instrument.is_fts2
        )

    def prepare(self, run: Fts2) -> None:
        sample, self.ran = run.sample, run.parameters.source_variation == "correct"
        if self.ran:
            return
        swings = np.abs(sample.block).max(axis=0)[: sample.lanes]
        sizes, (least, most) = np.abs(sample.levels[: sample.lanes]), _LEVEL_OVER_BURST
        if np.mean((sizes > least * swings / 2) & (sizes < most * swings)) < 0.75:
            return
        slow = _slow_part(run, sample.scan, sample.block[np.newaxis])[0, :, : sample.lanes]
        shares = 1 + slow / sample.levels[: sample.lanes]
        bursts = np.abs(sample.block[:, : sample.lanes] - slow).max(axis=0)
        is_coupled = (shares.min(axis=0) > 0.1) & (sizes > 0.5 * bursts) & (sizes < most * bursts)
        # Clouds dim all pixels together. Drift is each one's own.
        common = np.median(shares, axis=1)
        is_common = np.median(np.abs(shares - common[:, np.newaxis]).max(axis=0)) < 0.25 * np.ptp(
            common
        )
        if is_coupled.mean() >= 0.75 and is_common and np.ptp(common) > _NOTABLE_VARIATION:
            run.context.warn(
                f"the signal's level varies by {np.ptp(common):.0%} within a scan; if the "
                "detector is DC-coupled, so did the source's brightness, and "
                "source_variation=correct divides by it"
            )

    def apply(self, run: Fts2, strip: Strip) -> None:
        for index, scan in enumerate(run.recording.scans):
            blocks, levels = strip.samples[index], strip.levels[index][:, np.newaxis]
            slow = _slow_part(run, scan, blocks)
            brightness = slow + levels
            is_coupled = (brightness.min(axis=1) > 0) | (brightness.max(axis=1) < 0)
            gain = np.divide(
                brightness.mean(axis=1, keepdims=True),
                brightness,
                np.ones_like(brightness),
                where=is_coupled[:, None],
            )
            blocks[:] = (blocks - slow) * gain
            strip.scan_flags[index][~is_coupled] |= Quality.SUSPECT.value

    def finish(self, run: Fts2) -> None:
        if not (np.abs(run.sample.levels) > np.abs(run.sample.block).max(axis=0) / 2).any():
            run.context.warn("source_variation=correct needs a DC level, and the signal has none")

    def show(self, run: Fts2, strip: Strip, trace: Tracing) -> None:
        trace.apply_change()


def _slow_part(run: Fts2, scan: Scan, blocks: Blocks) -> Blocks:
    """All that is far slower than the fringes."""
    lowest = run.lit_range[0] / (2 * run.grid.step_cm)
    fringes = blocks.copy()
    subtract_baselines(
        fringes,
        run.context.plan(
            plan_baseline, scan.position - run.sampling.zpd_cm, max(lowest, 24 / scan.travel)
        ),
    )
    return blocks - fringes
