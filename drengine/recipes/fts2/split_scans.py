"""From one long record to the mirror's sweeps."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from drengine.model.errors import BadParameterError
from drengine.recipes.fts2.state import Fts2
from drengine.recipes.recording import open_recording
from drengine.recipes.stage import Stage

_EVEN_STEPS = 0.01


class SplitScans(Stage[Fts2]):
    """Finds the scans from the positions alone, and drops rests and partial sweeps."""

    name = "scan splitting"

    def prepare(self, run: Fts2) -> None:
        centre, factor = run.instrument.stage_centre, run.instrument.opd_factor
        run.recording = open_recording(run.dataset, run.signal, centre, factor, run.context)
        scans, stubs = run.recording.scans, run.recording.stubs
        run.pixels = run.signal.live[~np.isin(run.signal.live, run.rejected)]
        forward = sum(scan.forward for scan in scans)
        self.note = f"scans: {forward} forward, {len(scans) - forward} backward"
        self.note += f"; partial sweeps dropped: {stubs}" if stubs else ""
        if len(scans) > 1 or stubs:
            run.say(self.note)
        step_cm, band = run.recording.typical_scan.step, run.parameters.band
        if band and band[0] >= 0.5 / step_cm:
            run.zone = int(2 * step_cm * band[0])
            if why_not := _why_not_unfolded(run, band[1]):
                raise BadParameterError(
                    f"band starts at {band[0]:g} cm-1, but positions {step_cm:g} cm of OPD apart "
                    f"reach only {0.5 / step_cm:g} cm-1, and it cannot be unfolded: {why_not}"
                )
            self.note += "; " + run.say("the band is beyond the Nyquist frequency, and is unfolded")

    def kept(self, run: Fts2) -> Mapping[str, Any]:
        """Each sample's scan, or -1."""
        numbers = np.full(len(run.signal.cube), -1, np.int32)
        for number, scan in enumerate(run.recording.time_order):
            numbers[run.recording.scans[scan].rows] = number
        return {"": numbers}


def _why_not_unfolded(run: Fts2, high: float) -> str:
    typical = run.recording.typical_scan
    for scan in run.recording.scans:
        steps = (scan.position - typical.position[0]) / typical.step
        if np.abs(steps - np.rint(steps)).max() > _EVEN_STEPS or run.instrument.is_fts2:
            return "the positions are not evenly spaced"
    if high > (run.zone + 1) / (2 * typical.step) * (1 + 1e-9):
        return "it folds onto itself"
    if run.parameters.phase == "none" or "off_axis" in run.calibration:
        return "that needs a phase correction, and pixels on the axis"
    return ""
