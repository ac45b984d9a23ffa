"""The quick look's picture of one pixel: the runner, with a tap after each stage."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.model.dataset import Dataset
from drengine.model.errors import BadDataError
from drengine.model.trace import PhaseTrace, Trace, Tracer
from drengine.recipes.reduction import Snapshot
from drengine.recipes.runner import Runner
from drengine.recipes.stage import PixelStage


class Tracing:
    """What the stages have shown so far. A stage's snapshot tells what it did."""

    before: Snapshot
    after: Snapshot

    def __init__(self, result: Dataset, pointing: int) -> None:
        self.result, self.pointing = result, pointing
        self.scans: list[list[NDArray[Any]]] = []
        """For each: the OPD, the samples, and which of those are glitches."""
        self.phases: list[PhaseTrace] = []

    def take_as_recorded(self) -> None:
        assert self.after.axis is not None
        self.scans = [
            [opd_cm[np.isfinite(opd_cm)], samples[np.isfinite(opd_cm), 0]]
            for opd_cm, samples in zip(self.after.axis, self.after.values, strict=True)
        ]
        for scan in self.scans:
            scan.append(np.zeros(len(scan[0]), np.bool_))

    def apply_change(self) -> None:
        for (_, samples, _), change in zip(self.scans, self._changes(), strict=True):
            samples += change[: len(samples)]

    def mark_changes_as_glitches(self) -> None:
        assert self.after.axis is not None
        changes = self._changes()
        places_cm = np.broadcast_to(self.after.axis, changes.shape)
        for scan, change, opd_cm in zip(self.scans, changes, places_cm, strict=True):
            rows = np.interp(opd_cm[np.abs(change) > 0], scan[0], np.arange(len(scan[0])))
            scan[2][np.rint(rows).astype(np.int64)] = True

    def _changes(self) -> NDArray[Any]:
        return self.after.values[..., 0] - self.before.values[..., 0]


def open_tracer(runner: Runner, result: Dataset) -> Tracer:
    runner.prepare()
    run = runner.run
    if result["spectrum"].shape != (len(run.wavenumber), *run.result_shape):
        raise BadDataError(f"{run.dataset.name} is not what {result.name} was reduced from")

    def trace(index: int) -> Trace:
        pointing, pixel = divmod(index, run.signal.cube.shape[1])
        tracing = Tracing(result, pointing)
        tracing.after = Snapshot(np.empty(0))

        def tap(stage: PixelStage[Any, Any], strip: Any) -> None:
            tracing.before, tracing.after = tracing.after, stage.snapshot(run, strip)
            stage.show(run, strip, tracing)

        runner.apply(np.full((1, run.lanes), pixel), tap)
        return Trace.of(tracing.scans or [[np.zeros(0)] * 3], run.sample_unit, tracing.phases)

    return trace
