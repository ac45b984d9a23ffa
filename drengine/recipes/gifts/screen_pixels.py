"""The paper's third block: which pixels are acceptable, and a random sample of those."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drengine.model.arrays import Floats
from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.quality import Quality
from drengine.recipes.gifts.state import Gifts
from drengine.recipes.recording import Recording
from drengine.recipes.scans import Strip
from drengine.recipes.stage import PixelStage
from drengine.steps.blocks import Indices
from drengine.steps.interferograms.screening import (
    burst_heights,
    draw_sample,
    responsivity_and_noise,
)

_TAIL_SHARE = 16
_VALUES_AT_ONCE = 1 << 17
_NOISE_OVER_MEDIAN = 2.0
_QUIETEST = 1e-5
"""Below this fraction of the burst, a tail holds rounding rather than noise."""


class ScreenPixels(PixelStage[Gifts, Strip]):
    """Flags pixels whose responsivity or noise is out of limits, and samples the others."""

    name = "pixel inventory"
    parameters = (
        *("responsivity_limits", "noise_limit", "noise_samples"),
        *("taps", "sample_per_tap", "sample_seed", "sample_only"),
    )

    def prepare(self, run: Gifts) -> None:
        responsivity, noise = run.warm("screening", lambda: _measure(run))
        parameters, (low, high) = run.parameters, run.parameters.responsivity_limits
        usual = float(np.median(noise[np.isfinite(noise)]))
        noise_limit = parameters.noise_limit or max(_NOISE_OVER_MEDIAN * usual, _QUIETEST)
        self._flags = flags = np.zeros(len(noise), np.uint16)
        flags[~((low <= responsivity) & (responsivity <= high))] |= Quality.ODD_RESPONSIVITY.value
        flags[noise > noise_limit] |= Quality.NOISY.value
        columns = (1, *run.signal.pixel_shape)[-1]
        taps = min(parameters.taps, columns)
        tap_of = np.arange(len(flags)) % columns * taps // columns
        sampled = draw_sample(flags == 0, tap_of, parameters.sample_per_tap, parameters.sample_seed)
        run.pixels = np.flatnonzero(sampled) if parameters.sample_only else np.arange(len(flags))
        if not len(run.pixels):
            raise BadDataError(
                "no sample can be drawn, as one readout tap has no accepted pixel; widen "
                "responsivity_limits or noise_limit"
            )
        run.add_maps(
            responsivity=responsivity.astype(np.float32),
            noise=noise.astype(np.float32),
            sampled=sampled,
        )
        self.note = (
            f"{np.count_nonzero(flags == 0)} accepted, with noise up to {noise_limit:.2g}; "
            f"{sampled.sum() // taps} drawn from each of {taps} taps"
        )
        run.say(f"pixel inventory: {self.note}")

    def finish(self, run: Gifts) -> None:
        run.quality |= self._flags


def _measure(run: Gifts) -> tuple[Floats, Floats]:
    """From the hot view's first scan."""
    hot, turns = run.views["hot"], run.transform.turns
    scan, reach = hot.scans[0], math.ceil(4 / (turns[-1] - turns[0]))
    zero_row = int(np.abs(scan.position - run.samplings["hot"].zpd_cm).argmin())
    core_rows = scan.rows[max(zero_row - reach, 0) : zero_row + reach + 1]
    count = run.parameters.noise_samples or max(len(scan.rows) // _TAIL_SHARE, 2)
    if run.parameters.noise_samples and count > (most := len(scan.rows) - zero_row - reach):
        raise BadParameterError(f"noise_samples must be at most {most}, to stay off the burst")
    tail_rows = scan.rows[-count:]
    pixels = hot.signal.cube.shape[1]
    run.require("the bursts of all pixels", 16 * len(core_rows) * pixels)
    core, tail_rms = np.empty((len(core_rows), pixels)), np.empty(pixels)
    width = max(_VALUES_AT_ONCE // max(len(core_rows), len(tail_rows)), 4)
    for some in np.array_split(np.arange(pixels), pixels // width + 1):
        core[:, some] = _readings(hot, core_rows, some)
        tail_rms[some] = _readings(hot, tail_rows, some).std(axis=0, dtype=np.float64)
    return responsivity_and_noise(burst_heights(core, turns[0], turns[-1]), tail_rms)


def _readings(view: Recording, rows: Indices, pixels: Indices) -> NDArray[Any]:
    """With each pixel's mean in place of what is missing."""
    readings = np.ma.masked_invalid(view.signal.values(rows, pixels).astype(np.float64))
    return np.ma.filled(readings - readings.mean(axis=0), 0)  # type: ignore[no-untyped-call,unused-ignore]
