"""The phase of each scan, as an output: section 3.1 of the paper."""

import numpy as np

from drengine.recipes.gifts.state import INTERNAL, SCENE, Gifts, SceneStrip
from drengine.recipes.reduction import Snapshot
from drengine.recipes.scans import by_pixel
from drengine.recipes.stage import PixelStage
from drengine.steps.simd.lanes import LANES

_NAMES = {SCENE: "scan_phase"} | {view: f"{view}_scan_phase" for view in INTERNAL}
_ROWS_PER_CHANNEL = 6


class MeasurePhase(PixelStage[Gifts, SceneStrip]):
    """On request, gives each scan's phase under a Hamming window about zero path difference."""

    name = "phase"
    parameters = ("keep_calibration", "ds_length")
    unit = "rad"

    def applies(self, run: Gifts) -> bool:
        return run.parameters.keep_calibration

    def prepare(self, run: Gifts) -> None:
        self._core = run.transform.of_the_core(run.parameters.ds_length)
        for view, name in _NAMES.items():
            run.cleaner(view)
            scans = len(run.views[view].scans)
            run.add_output(name, scans=scans)
            run.needs.add_rows(_ROWS_PER_CHANNEL * scans * len(run.wavenumber))
            run.units[name] = self.unit

    def apply(self, run: Gifts, strip: SceneStrip) -> None:
        for view, name in _NAMES.items():
            spectra, usable, _ = run.spectra_of(view, strip.groups, self._core, strip.chirps)
            phases = np.where(usable[:, np.newaxis], np.angle(spectra), np.nan)
            in_time = phases[run.views[view].time_order]
            strip.results[name] = np.moveaxis(in_time.reshape(*phases.shape[:2], -1, LANES), 2, 0)

    def snapshot(self, run: Gifts, strip: SceneStrip) -> Snapshot:
        return Snapshot(by_pixel(strip.results[_NAMES[SCENE]]))
