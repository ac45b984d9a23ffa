"""The wavenumbers that are calibrated."""

import math

import numpy as np

from drengine.model.errors import BadDataError, BadParameterError
from drengine.model.parameters import Parameters
from drengine.recipes.calibration_files import numbers
from drengine.recipes.gifts.state import INTERNAL, Gifts
from drengine.recipes.stage import Stage
from drengine.steps.simd.lanes import LANES

_BAND_SHARE_OF_PEAK = 0.03
_BAND_OVER_NOISE = 8.0
_EVEN_STEPS = 0.01
_WORKING_CHANNELS = 20 * LANES


class FindBand(Stage[Gifts]):
    """Takes the band as it is stated, or else where the two blackbodies differ."""

    name = "band"
    parameters = ("band",)

    def prepare(self, run: Gifts) -> None:
        run.band = low, high = run.warm("band", lambda: stated_band(run) or _found_band(run))
        nyquist = 0.5 / run.step_cm
        zone = int(low / nyquist + 1e-9)
        if high > (zone + 1) * nyquist * (1 + 1e-9):
            raise BadParameterError(
                f"band crosses {(zone + 1) * nyquist:g} cm-1, a multiple of the Nyquist "
                "frequency, so it folds onto itself"
            )
        for scan in run.recording.scans if zone else ():
            steps = (scan.position - run.sampling.zpd_cm) / run.step_cm
            if np.abs(steps - np.rint(steps)).max() > _EVEN_STEPS:
                raise BadDataError(
                    "a band beyond the Nyquist frequency needs evenly spaced positions"
                )
        channels = (high - low) / nyquist * run.half_length * run.parameters.zero_fill
        size_bytes = 4 * math.ceil(channels) * max(6 * run.signal.cube.shape[1], _WORKING_CHANNELS)
        run.check_size(f"a calibration of {channels:.0f} channels", size_bytes)
        run.settle(band=run.band)
        folding = "" if not zone else ", aliased and reversed" if zone % 2 else ", aliased"
        self.note = f"{low:g} to {high:g} cm-1{folding}"
        run.say(f"band {self.note}; {run.half_length} samples each side")


def stated_band(run: Gifts) -> tuple[float, ...] | None:
    if run.given.band or "band" not in (calibration := run.files["calibration"]):
        return run.given.band
    return Parameters.parse({"band": numbers(calibration, "band").ravel().tolist()}).band


def _found_band(run: Gifts) -> tuple[float, ...]:
    """Weighting by wavenumber keeps drift from counting."""
    run.require_probes(0.5 / run.step_cm)
    transform = run.plain_transform((0, 0.5 / run.step_cm))
    hot, ambient = (np.abs(run.probes(name, transform, aligns=True)[0].mean) for name in INTERNAL)
    lanes = len(np.unique(run.probe_pixels))
    contrast = np.median(np.abs(hot - ambient)[:, :lanes], axis=1)
    weighted = contrast * transform.wavenumber
    is_lit = (weighted > _BAND_SHARE_OF_PEAK * weighted.max()) & (
        contrast > _BAND_OVER_NOISE * np.quantile(contrast, 0.1)
    )
    if is_lit.sum() < 3:
        raise BadDataError("the hot and ambient views do not differ, so they show no responsivity")
    low, high = transform.wavenumber[np.flatnonzero(is_lit)[[0, -1]]]
    return float(low), float(high)
