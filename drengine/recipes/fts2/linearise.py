"""A detector that answers to the square of a bright burst, and its cube."""

import numpy as np

from drengine.model.quality import Quality
from drengine.recipes.fts2.state import Fts2
from drengine.recipes.scans import Strip
from drengine.recipes.stage import PixelStage
from drengine.recipes.tracing import Tracing
from drengine.steps.interferograms.distortion import fit_nonlinearity

_NOTABLE_BEND = 0.005
"""Of the spectrum's peak."""
_PIXELS_LOOKED_AT = 3


class Linearise(PixelStage[Fts2, Strip]):
    """Looks for the signal's square where there is no light, and on request takes it out."""

    name = "non-linearity"
    parameters = ("nonlinearity",)

    def applies(self, run: Fts2) -> bool:
        return run.parameters.nonlinearity != "ignore" and run.burst.is_seen

    def prepare(self, run: Fts2) -> None:
        self.ran = run.parameters.nonlinearity == "correct"
        if self.ran:
            self._cores, self._corrected = (
                [run.core_rows(scan) for scan in run.recording.scans],
                set[int](),
            )
            return
        if run.is_clipped or np.any(run.input_flags & Quality.TRUNCATED.value):
            return
        even = run.sample.evened(run.sample.block, run.sample.resolution, run.burst.leak)
        cores = even[run.core_rows(run.sample.scan), : run.sample.lanes].astype(np.float64)
        fits = (
            fit_nonlinearity(cores[:, lane])
            for lane in np.argsort(-np.ptp(cores, axis=0))[:_PIXELS_LOOKED_AT]
        )
        if (bend := np.median([fit[1] if fit else 0 for fit in fits])) > _NOTABLE_BEND:
            run.context.warn(
                f"the detector is not linear, or is clipped: the signal's square shows outside "
                f"the band, and changes the spectrum by {bend:.1%} of its peak; "
                "nonlinearity=correct takes it out"
            )

    def apply(self, run: Fts2, strip: Strip) -> None:
        for (block, lane), pixel in np.ndenumerate(strip.groups):
            columns = [blocks[block, :, lane] for blocks in strip.samples]
            fits = (
                fit_nonlinearity(one[core].astype(np.float64))
                for one, core in zip(columns, self._cores, strict=True)
            )
            if found := [fit[0] for fit in fits if fit]:
                square, cube = np.median(found, axis=0)
                self._corrected.add(int(pixel))
                for column in columns:
                    column -= np.square(column, dtype=np.float64) * (square + cube * column)

    def finish(self, run: Fts2) -> None:
        self.note = run.say(f"{len(self._corrected)} of {run.quality.size} pixels made linear")

    def show(self, run: Fts2, strip: Strip, trace: Tracing) -> None:
        trace.apply_change()
