"""Interference at one steady frequency, outside the band."""

import numpy as np

from drengine.recipes.fts2.state import Fts2
from drengine.recipes.scans import Strip
from drengine.recipes.stage import PixelStage
from drengine.recipes.tracing import Tracing
from drengine.steps.timelines.tones import remove_tones, steadiness, tone_basis

_STEADY = 0.95


class RemovePickup(PixelStage[Fts2, Strip]):
    """Subtracts tones outside the band that cannot be light, before they can leak into it."""

    name = "pickup"
    parameters = ("band",)

    def applies(self, run: Fts2) -> bool:
        # FTS-2's filters pass no such light. Elsewhere a tone must outlast the mirror's turn.
        is_filtered = run.parameters.band == run.instrument.filter_band
        self._tones = [one for one in run.sample.tones if is_filtered or _outlasts_a_scan(run, one)]
        staying = tuple(one for one in run.sample.tones if one not in self._tones)
        run.sampling = run.sampling._replace(tones=staying)
        return bool(self._tones)

    def prepare(self, run: Fts2) -> None:
        self._bases = [tone_basis(scan.rows, self._tones) for scan in run.recording.scans]
        run.needs.shared_bytes += sum(basis.nbytes for basis in self._bases)
        step_cm = run.recording.typical_scan.step
        self.note = ", ".join(f"{tone / step_cm:.4g}" for tone in self._tones) + " cm-1"

    def apply(self, run: Fts2, strip: Strip) -> None:
        for blocks, basis in zip(strip.samples, self._bases, strict=True):
            remove_tones(blocks, basis)

    def finish(self, run: Fts2) -> None:
        run.say(f"pickup outside the band is removed, at {self.note}")

    def show(self, run: Fts2, strip: Strip, trace: Tracing) -> None:
        trace.apply_change()


def _outlasts_a_scan(run: Fts2, tone: float) -> bool:
    recording = run.sample.recording
    if len(recording.scans) < 2 or run.signal.records > 1 or run.laser_opd_cm is not None:
        return False
    first, second = (recording.scans[one].rows for one in recording.time_order[:2])
    rows = np.arange(first.min(), second.max() + 1)
    [block], _ = run.signal.columns(run.sample.group[np.newaxis]).rows(rows)
    steps = np.diff(np.nan_to_num(block), axis=0)
    limit = 5 * np.median(np.abs(steps), axis=0)  # Against bursts and glitches.
    return steadiness(steps.clip(-limit, limit), len(first), tone) > _STEADY
