"""One detector's samples in time: section 3.1 of the paper."""

from functools import partial

import numpy as np

from drengine.model.arrays import Floats
from drengine.model.quality import Quality
from drengine.recipes.reduction import Snapshot
from drengine.recipes.spire.state import Detector, Spire
from drengine.recipes.spire.tables import LAGS
from drengine.recipes.stage import PixelStage
from drengine.steps.interferograms.deglitch import without_spikes
from drengine.steps.timelines.mending import WAVELET_PARAMETERS, Mending, mend_apart, wavelets_of

_BURST_LEAK = 5e-5
"""How rough a real burst may be, as a share of its swing."""
_BYTES_PER_SAMPLE, _PASSING_BYTES_PER_SAMPLE = 12, 96


class MendTimeline(PixelStage[Spire, Detector]):
    """Removes glitches, undoes non-linearity, rebuilds clipped samples, and takes out the lag."""

    name = "timeline mending"
    parameters = (
        *("calibration", "deglitch", "wavelet_deglitch", *WAVELET_PARAMETERS),
        *("repair_clipping", "mend_jumps"),
    )
    parts = (
        *("wavelet deglitch", "non-linearity", "clipping repair"),
        *("spike removal", "time-lag correction"),
    )

    def applies(self, run: Spire) -> bool:
        return not run.is_level_1

    def prepare(self, run: Spire) -> None:
        parameters = run.parameters
        self.part_notes = {
            "wavelet deglitch": parameters.deglitches and parameters.wavelet_deglitch is not False,
            "non-linearity": "k1" in run.tables,
            "clipping repair": parameters.repair_clipping is not False,
            "spike removal": parameters.deglitches,
            "time-lag correction": ", ".join(name for name in LAGS if name in run.tables),
        }
        self._suspects: set[int] = set()
        run.needs.samples = run.signal.samples
        run.needs.block_bytes += _BYTES_PER_SAMPLE * run.signal.samples
        run.needs.add_passing(_PASSING_BYTES_PER_SAMPLE * run.signal.samples)

    def apply(self, run: Spire, strip: Detector) -> None:
        if strip.number not in run.pixels:
            return
        wavelets, linearises, repairs, removes_spikes, _ = map(bool, self.part_notes.values())
        own = partial(run.tables.of_detector, strip.number)
        (low, high), (time_constant_s, bessel_hz, rc_hz) = own("clip_low", "clip_high"), own(*LAGS)
        plan = Mending(
            wavelets,
            repairs,
            (low, high) if "clip_low" in run.tables else None,
            partial(_linear_volts, own("k1", "k2", "k3", "v0")) if linearises else None,
            partial(without_spikes, leak=_BURST_LEAK) if removes_spikes else None,
            (run.rate_hz, time_constant_s, bessel_hz, rc_hz) if any(own(*LAGS)) else None,
            mends_jumps=run.parameters.mend_jumps,
            wavelets=wavelets_of(run.parameters),
            valid_range=own("v_min", "v_max") if "v_min" in run.tables else None,
        )
        strip.timeline = mend_apart(run.signal.column(strip.number), run.stretches, plan)
        strip.flags = strip.timeline.flags if strip.timeline else strip.flags
        if strip.flags & Quality.SUSPECT:
            self._suspects.add(strip.number)

    def finish(self, run: Spire) -> None:
        if self._suspects:
            run.context.warn(
                f"in {len(self._suspects)} of {run.signal.cube.shape[1]} pixels readings beyond "
                "v_min or v_max could not be mended for sure"
            )

    def snapshot(self, run: Spire, strip: Detector) -> Snapshot:
        samples = strip.timeline.samples if strip.timeline else np.nan * run.time_s
        return Snapshot(samples[:, np.newaxis], "time", run.time_s)


def _linear_volts(constants: tuple[float, ...], volts: Floats) -> Floats:
    """Equation 2."""
    k1, k2, k3, v0 = constants
    with np.errstate(divide="ignore", invalid="ignore"):
        return k1 * (volts - v0) + k2 * np.log((volts - k3) / (v0 - k3))
