"""Offset and drift."""

from drengine.recipes.scans import ScanReduction, Strip
from drengine.recipes.stage import PixelStage
from drengine.recipes.tracing import Tracing
from drengine.steps.interferograms.baseline import plan_baseline, subtract_baselines


class RemoveBaseline(PixelStage[ScanReduction, Strip]):
    """Subtracts each scan's drift: a spline far slower than the band's fringes, or a line."""

    name = "baseline"
    parameters = ("band",)

    def prepare(self, run: ScanReduction) -> None:
        zpd_cm, lowest = run.sampling.zpd_cm, run.sampling.lowest_wavenumber
        self._plans = [
            run.context.plan(plan_baseline, scan.position - zpd_cm, lowest)
            for scan in run.recording.scans
        ]

    def apply(self, run: ScanReduction, strip: Strip) -> None:
        for blocks, levels, plan in zip(strip.samples, strip.levels, self._plans, strict=True):
            subtract_baselines(blocks, plan)
            levels.fill(0)

    def show(self, run: ScanReduction, strip: Strip, trace: Tracing) -> None:
        trace.apply_change()
